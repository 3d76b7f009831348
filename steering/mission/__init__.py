"""The mission file, the cached offline build, and readings and run folders on disk."""
