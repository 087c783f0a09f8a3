"""Charts, described once and drawn by Plotly or by matplotlib."""
