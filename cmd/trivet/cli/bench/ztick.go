package bench

import (
	"bytes"
	"strconv"
	"strings"
	"time"
)

// farFuture, in the year 2200, keeps any rule from running the jobs.
const farFuture = 7_258_118_400 * int64(time.Second)

func ztickLogin(l *link, secret string) error {
	if secret == "" {
		return nil
	}
	return l.logIn(`AUTH "`+strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(secret)+"\"\n", "OK")
}

type scheduleClient struct {
	keyring
	link *link
}

func newScheduleClient(r *run, l *link, id int64) client {
	return &scheduleClient{keyring{run: r, id: id}, l}
}

func (c *scheduleClient) round(n int64) error {
	key := c.take(n)
	const spread = 1 << 55 // about a year
	at := farFuture + int64(scatter(uint64(c.nonce)+(uint64(c.id)<<48|uint64(n)))%spread)
	set := strconv.AppendInt(append(c.appendKey(c.link.begin("s SET "), key), ' '), at, 10)
	if err := c.link.expect(append(set, '\n'), "s OK"); err != nil {
		return err
	}
	var space [32]byte
	want := strconv.AppendInt(append(space[:0], "g OK planned "...), at, 10)
	reply, err := c.link.ask(append(c.appendKey(c.link.begin("g GET "), key), '\n'))
	if err == nil && !bytes.Equal(reply, want) {
		return c.link.wrong(reply, string(want))
	}
	return err
}

func (c *scheduleClient) audit(int64) error { return nil }

func (c *scheduleClient) cleanUp() error {
	for key := range c.used {
		c.link.allow(time.Now())
		reply, err := c.link.ask(append(c.appendKey(c.link.begin("r REMOVE "), key), '\n'))
		if err != nil {
			return err
		}
		// The last job is missing if the run failed on its SET.
		if string(reply) != "r OK" && (key < c.used-1 || !bytes.HasPrefix(reply, []byte("r ERROR not_found"))) {
			return c.link.wrong(reply, "r OK")
		}
	}
	return nil
}
