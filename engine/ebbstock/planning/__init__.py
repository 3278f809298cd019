"""From a log and its costs to the orders of a day, and what such plans would have cost."""
