//go:build !linux && !darwin

package lockrun

// listProcesses has no source here, so only the command and its group are known.
func listProcesses() []process { return nil }
