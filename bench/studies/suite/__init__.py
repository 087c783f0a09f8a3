"""`suite`: every controller on generated plants, and the leaderboard. See docs/methods/suite.md."""
