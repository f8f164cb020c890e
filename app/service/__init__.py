"""What every front end calls: answers, loading, alerts and the installation."""
