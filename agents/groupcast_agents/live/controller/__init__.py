"""The controller: seats contributors, drives the rules by the clock, and shows what plays."""
