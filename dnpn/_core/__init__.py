"""What every layer uses: threads, the runner of tasks, memory, messages and compilation."""
