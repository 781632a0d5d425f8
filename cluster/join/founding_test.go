package join

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/fsm"
)

func TestANodeIsPledgedToOneFounderAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		directory := peer.NewDirectory(peer.Card{Node: 5, Name: "n5"}, nil)
		j := New(Config{Expect: 3, Directory: directory}, store.Identity{Node: 5})
		expect := func(when string, founder fsm.NodeID, want error) {
			t.Helper()
			if err := j.Pledge(founder, 3); !errors.Is(err, want) {
				t.Errorf("%s, founder %v got %v", when, founder, err)
			}
		}
		expect("before it runs", 1, membership.ErrRefused)
		now := time.Now()
		j.started.Store(&now)
		time.Sleep(membership.ListenBeforeFounding)
		expect("once it has listened", 1, nil)
		expect("asked again", 1, nil)
		expect("while it is pledged", 2, membership.ErrRefused)
		time.Sleep(pledgeTime)
		expect("after the first founder fell silent", 2, nil)
		directory.Learn(peer.Card{Node: 9, Boot: 1, Cluster: "survivors"})
		expect("once a cluster has called", 2, membership.ErrRefused)
	})
}
