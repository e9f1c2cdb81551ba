"""Does the daemon last, and what does it cost?"""
