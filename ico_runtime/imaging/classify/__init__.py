"""What a frame shows: one particle, a droplet, several particles or nothing."""
