"""From a capture to an estimate, its checks and their wording. No devices."""
