"""The same watches on Kafka. Each partition is a small agent, whose state Quix Streams keeps."""
