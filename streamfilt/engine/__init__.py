"""Threads, queues, timing, pipeline files and batches."""
