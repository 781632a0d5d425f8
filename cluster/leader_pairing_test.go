package cluster

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyACommandThatHadCompanyWaitsForAPartner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pairs pairing
		inbox := make(chan arrival, 1)
		expect := func(what string, wantWait time.Duration, wantPartner bool) {
			t.Helper()
			began := time.Now()
			if _, came := pairs.await(inbox); came != wantPartner || time.Since(began) != wantWait {
				t.Errorf("%s: waited %v, and got a partner: %v", what, time.Since(began), came)
			}
		}
		pairs.committed(time.Millisecond, 1)
		expect("on its own", 0, false)

		pairs.committed(time.Millisecond, 2)
		time.AfterFunc(time.Microsecond, func() { inbox <- arrival{} })
		expect("in company", time.Microsecond, true)

		pairs.committed(time.Second, 2)
		expect("after a slow commit", maxPairingWait, false)
		pairs.committed(time.Millisecond, 1)
		expect("after a wait in vain", 0, false)

		pairs.committed(time.Millisecond, 2)
		time.Sleep(time.Millisecond)
		expect("after a lull", 0, false)
	})
}
