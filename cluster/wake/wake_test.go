package wake

import (
	"testing"
	"testing/synctest"

	"trivet/test/must"
)

func TestSignalsSentWhileNobodyWaitsCountAsOne(t *testing.T) {
	signal := NewSignal()
	signal.Send()
	signal.Send()
	if len(signal) != 1 {
		t.Fatalf("%d signals are pending", len(signal))
	}
}

func TestANotifyDuringTheTestOfTheConditionIsNotLost(t *testing.T) {
	for during := 1; during <= 2; during++ {
		synctest.Test(t, func(t *testing.T) {
			var changed Broadcast
			tests := 0
			must.Succeed(t, changed.Await(t.Context(), func() bool {
				tests++
				if tests == during {
					changed.Notify()
				}
				return tests > during
			}))
		})
	}
}
