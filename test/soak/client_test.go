package soak

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// A client has a role's connections to the proxy, and opens each when it is first used. After an
// error it does nothing until that is cleared, so that a step reads as a plain conversation.
type client struct {
	proxy  *harness.Node
	tokens map[string]string // by role
	worker string            // its wid, if it is a Faktory worker
	err    error

	faktoryConn            *wire.FaktoryClient
	dflockdConn, otherConn *wire.DflockdClient
	ztickConn              *wire.ZtickClient
}

func use[C any](c *client, conn **C, dial func(string, ...wire.Option) (*C, error), addr string, do func(*C) error) {
	if c.err == nil && *conn == nil {
		*conn, c.err = dial(addr, wire.Worker(c.worker))
	}
	if c.err == nil {
		c.err = do(*conn)
	}
}

func (c *client) faktory(do func(*wire.FaktoryClient) error) {
	use(c, &c.faktoryConn, wire.DialFaktory, c.proxy.Faktory(), do)
}

func (c *client) dflockd(do func(*wire.DflockdClient) error) {
	use(c, &c.dflockdConn, wire.DialDflockd, c.proxy.Dflockd(), do)
}

// other is a second dflockd connection, in the released dialect, to wait for the first or hear of it.
func (c *client) other(do func(*wire.DflockdClient) error) {
	use(c, &c.otherConn, wire.DialDflockd, c.proxy.DflockdReleased(), do)
}

func (c *client) ztick(do func(*wire.ZtickClient) error) {
	use(c, &c.ztickConn, wire.DialZtick, c.proxy.Ztick(), do)
}

func (c *client) hangUp() {
	if c.faktoryConn != nil {
		c.faktoryConn.Close()
	}
	if c.dflockdConn != nil {
		c.dflockdConn.Close()
	}
	if c.otherConn != nil {
		c.otherConn.Close()
	}
	if c.ztickConn != nil {
		c.ztickConn.Close()
	}
	c.faktoryConn, c.dflockdConn, c.otherConn, c.ztickConn = nil, nil, nil, nil
}

func (c *client) require(holds bool, format string, args ...any) {
	if c.err == nil && !holds {
		c.err = fmt.Errorf(format, args...)
	}
}

// send makes a Faktory request that must not be refused, and returns its reply.
func (c *client) send(format string, args ...any) (reply string) {
	c.faktory(func(f *wire.FaktoryClient) (err error) {
		line := fmt.Sprintf(format, args...)
		reply, err = f.Do(line)
		return during(line, err)
	})
	return reply
}

// push takes any further fields of the job as JSON, each with a comma before it.
func (c *client) push(queue, jid, fields string) {
	c.send(`PUSH {"jid":%q,"queue":%q,"jobtype":"Soak","args":[%[1]q]%[3]s}`, jid, queue, fields)
}

func (c *client) fetch(queue string) (job wire.Job) {
	c.faktory(func(f *wire.FaktoryClient) (err error) {
		for found, deadline := false, time.Now().Add(harness.Timeout); !found && err == nil; {
			if time.Now().After(deadline) {
				return fmt.Errorf("no job came to queue %s", queue)
			}
			job, found, err = f.Fetch(queue)
		}
		return during("FETCH "+queue, err)
	})
	return job
}

func (c *client) ack(job wire.Job) { c.send(`ACK {"jid":%q}`, job.ID) }

func (c *client) fail(job wire.Job, errtype string) {
	c.send(`FAIL {"jid":%q,"errtype":%q,"message":"job %[1]s went wrong"}`, job.ID, errtype)
}

// work fetches a job and acknowledges it.
func (c *client) work(queue string) wire.Job {
	job := c.fetch(queue)
	c.ack(job)
	return job
}

// ask makes a dflockd request on c.dflockd or c.other, whose reply must start with status. It
// returns the next word, which for a grant is its token.
func (c *client) ask(on func(func(*wire.DflockdClient) error), command, key, argument, status string) (first string) {
	on(func(d *wire.DflockdClient) error {
		reply, err := d.Do(command, key, argument)
		rest, fits := strings.CutPrefix(reply+" ", status+" ")
		if err == nil && !fits {
			err = fmt.Errorf("got %q, want %q", reply, status)
		}
		first, _, _ = strings.Cut(rest, " ")
		return during(command+" "+key, err)
	})
	return first
}

// hear requires the next push to the other connection.
func (c *client) hear(want string) {
	c.other(func(d *wire.DflockdClient) error {
		got, err := d.NextPush(harness.Timeout)
		if err == nil && got != want {
			err = fmt.Errorf("got %q", got)
		}
		return during("waiting for "+want, err)
	})
}

// web keeps its connections, as most programs do. Those of the harness's requests come and go.
var web = &http.Client{Timeout: harness.Timeout}

// call makes an HTTP request that must succeed, and returns its reply.
func (c *client) call(token, method, path, body string) (reply string) {
	if c.err == nil {
		reply, c.err = request(token, method, c.proxy.URL(path), body)
		c.err = during(method+" "+path, c.err)
	}
	return reply
}

func request(token, method, url, body string) (string, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := web.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("%s %s", response.Status, reply)
	}
	return string(reply), err
}

// field returns a string at the top of a JSON object.
func (c *client) field(object, name string) string {
	var fields map[string]any
	err := json.Unmarshal([]byte(object), &fields)
	text, found := fields[name].(string)
	c.require(err == nil && found, "no %s in %s", name, object)
	return text
}

func during(what string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}
