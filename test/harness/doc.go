// Package harness runs real trivet processes for whole-binary tests.
//
//	c := harness.Start(t, 3, harness.Flags("--log-level=debug"))
//	locks := wire.Dflockd(t, c.Followers()[0].Dflockd())
//	c.Leader().Kill()
//
// Each cluster has its own 127.x.y.N addresses and uses the default ports, so tests may run in
// parallel. No process outlives its test, nor, on Linux, the test binary. A race report, a panic
// or an exit that the test did not ask for fails the test, and a failed test prints its nodes' logs.
//
// Methods that can fail the test must be called from the test's goroutine. Those that return an
// error may be called from any.
package harness
