package membership

import (
	"errors"
	"testing"
)

func TestReady(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Condition)
		want   error
	}{
		"healthy":                  {func(*Condition) {}, nil},
		"stopping":                 {func(c *Condition) { c.Retiring = true }, ErrRetiring},
		"new":                      {func(c *Condition) { *c = Condition{} }, ErrNoCluster},
		"cut off":                  {func(c *Condition) { c.Linked, c.WasReady = false, true }, ErrNoLeader},
		"fallen behind":            {func(c *Condition) { c.Lag, c.WasReady = MaxLag+1, true }, ErrBehind},
		"on a slow disk":           {func(c *Condition) { c.SyncTime, c.WasReady = MaxLag, true }, ErrSlowDisk},
		"without its vote":         {func(c *Condition) { c.AwaitingVote = true }, ErrNoVote},
		"just started":             {func(c *Condition) { c.Introduced = false }, ErrBehind},
		"before the level rises":   {func(c *Condition) { c.LevelRising = true }, ErrBehind},
		"at the end of an upgrade": {func(c *Condition) { c.LevelRising, c.WasReady = true, true }, nil},
	} {
		condition := Condition{InCluster: true, Linked: true, Introduced: true}
		c.change(&condition)
		if err := Ready(condition); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
