package soak

import "strconv"

// locks hands a lock to a waiter, who in turn releases it or lets its lease end.
func locks(c *client, s step) {
	token := c.ask(c.dflockd, "l", s.name, "10 30", "acquired")
	lapses := s.number%2 == 0
	lease := "30"
	if lapses {
		lease = "10"
	}
	c.ask(c.other, "e", s.name, lease, "queued")
	c.ask(c.dflockd, "n", s.name, token, "ok")
	c.ask(c.dflockd, "r", s.name, token, "ok")
	token = c.ask(c.other, "w", s.name, "10", "ok")
	if !lapses {
		c.ask(c.other, "r", s.name, token, "ok")
	}
}

// sharedLocks takes turns with a semaphore, a read lock and an election.
func sharedLocks(c *client, s step) {
	kind := []struct{ take, argument, granted, release string }{
		{"sl", "10 2 30", "acquired", "sr"}, {"rl", "10 30", "ok", "rr"}, {"elect", "10 30", "acquired", "resign"},
	}[s.number%3]
	token := c.ask(c.dflockd, kind.take, s.name, kind.argument, kind.granted)
	if kind.take != "elect" {
		c.ask(c.other, kind.release, s.name, c.ask(c.other, kind.take, s.name, kind.argument, "ok"), "ok")
	}
	c.ask(c.dflockd, kind.release, s.name, token, "ok")
}

// keys leaves each value to its time to live.
func keys(c *client, s step) {
	c.ask(c.dflockd, "kset", s.name, "old\t0", "ok")
	c.ask(c.dflockd, "kcas", s.name, "old\tnew\t10", "ok")
	c.ask(c.other, "kget", s.name, "", "ok new")
}

// counters leaves each to the retention of idle ones.
func counters(c *client, s step) {
	c.ask(c.dflockd, "incr", s.name, strconv.Itoa(s.number), "ok "+strconv.Itoa(s.number))
	c.ask(c.other, "get", s.name, "", "ok "+strconv.Itoa(s.number))
}

func lists(c *client, s step) {
	c.ask(c.dflockd, "rpush", s.name, "item", "ok 1")
	c.ask(c.other, "blpop", s.name, "10", "ok item")
}

// signals keeps one subscription for the whole run.
func signals(c *client, s step) {
	if c.otherConn == nil {
		c.ask(c.other, "listen", "news.*", "", "ok")
	}
	c.ask(c.dflockd, "signal", "news."+s.name, "hello", "ok 1")
	c.hear("sig news." + s.name + " hello")
}

// watches makes and ends a subscription in each step.
func watches(c *client, s step) {
	c.ask(c.other, "watch", s.name, "", "ok")
	c.ask(c.dflockd, "kset", s.name, "value\t5", "ok")
	c.hear("watch kset " + s.name)
	c.ask(c.other, "unwatch", s.name, "", "ok")
}
