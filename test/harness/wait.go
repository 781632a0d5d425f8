package harness

import (
	"errors"
	"testing"
	"time"
)

// Timeout is how long a wait lasts before it fails the test. It is generous, since a loaded
// machine is not a fault.
const Timeout = 30 * time.Second

const pollInterval = 20 * time.Millisecond

// Poll calls check until it returns nil or limit has passed, and returns its last error.
func Poll(limit time.Duration, check func() error) error {
	deadline := time.Now().Add(limit)
	for {
		err := check()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pollInterval)
	}
}

// Eventually waits until check returns nil, and otherwise fails the test with its last error.
func Eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	if err := Poll(Timeout, check); err != nil {
		t.Fatalf("waited %v for %s: %v", Timeout, what, err)
	}
}

// WaitFor waits until condition holds.
func WaitFor(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Eventually(t, what, func() error {
		if !condition() {
			return errors.New("it did not happen")
		}
		return nil
	})
}
