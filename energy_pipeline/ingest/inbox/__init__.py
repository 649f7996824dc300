"""Where live readings wait for a run. Listeners and the portal write here, and never to the warehouse."""
