"""What every layer needs: errors, limits, messages, safe writing and parallel work."""
