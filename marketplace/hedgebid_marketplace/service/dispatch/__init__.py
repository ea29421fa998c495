"""Who is free, which task goes next, and the solving of its auction."""
