// Package pairs tests every pair of features on the simulator, under loss, bursts and restarts, against one oracle.
//
// A seed draws a scenario (scenario.go) from the table of features (features.go) and gives it files (content.go).
// A run (run.go) plays it with a sender (sending.go) and machines (machine.go), which behave as the commands do.
// oracle.go says what must be true of the outcome, and cost.go what it may cost.
package pairs
