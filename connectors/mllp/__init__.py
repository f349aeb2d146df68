"""MLLP, in which HL7 messages travel over TCP."""
