"""Checking the paper: its derivations in numbers, and a verdict on each of its claims."""
