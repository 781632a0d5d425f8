package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
)

// A Job is a Faktory job.
type Job struct {
	ID         string         `json:"jid"`
	Type       string         `json:"jobtype"`
	Args       []any          `json:"args"`
	Queue      string         `json:"queue,omitempty"`
	At         string         `json:"at,omitempty"`
	ReserveFor int            `json:"reserve_for,omitempty"`
	Retry      *int           `json:"retry,omitempty"`
	Custom     map[string]any `json:"custom,omitempty"`
	Failure    map[string]any `json:"failure,omitempty"`
}

// A FaktoryClient speaks the Faktory protocol.
type FaktoryClient struct{ *Conn }

// Faktory connects a client that closes with the test.
func Faktory(t testing.TB, addr string, options ...Option) *FaktoryClient {
	t.Helper()
	return open(t, DialFaktory, addr, options)
}

// DialFaktory connects and says HELLO.
func DialFaktory(addr string, options ...Option) (*FaktoryClient, error) {
	conn, err := Dial(addr, options...)
	if err != nil {
		return nil, err
	}
	c := &FaktoryClient{conn}
	if err := c.hello(); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *FaktoryClient) hello() error {
	greeting, err := c.ReadReply()
	if err != nil {
		return err
	}
	var hi struct {
		Salt       string `json:"s"`
		Iterations int    `json:"i"`
	}
	if err := json.Unmarshal([]byte(strings.TrimPrefix(greeting, "HI ")), &hi); err != nil {
		return fmt.Errorf("greeting %q: %w", greeting, err)
	}
	hello := map[string]any{"v": 2}
	if c.workerID != "" {
		hello["wid"], hello["hostname"], hello["pid"], hello["labels"] = c.workerID, "test", 1, []string{}
	}
	if c.secret != "" {
		hash := sha256.Sum256([]byte(c.secret + hi.Salt))
		for range hi.Iterations - 1 {
			hash = sha256.Sum256(hash[:])
		}
		hello["pwdhash"] = hex.EncodeToString(hash[:])
	}
	return c.OK("HELLO", hello)
}

// ReadReply returns the next simple or bulk string, or "" for the null one.
func (c *FaktoryClient) ReadReply() (string, error) {
	line, err := c.ReadLine()
	switch {
	case err != nil:
		return "", err
	case line == "$-1":
		return "", nil
	case strings.HasPrefix(line, "+"):
		return line[1:], nil
	case strings.HasPrefix(line, "-"):
		return "", &ReplyError{line}
	}
	body, err := c.ReadLine()
	if err == nil && line != "$"+strconv.Itoa(len(body)) {
		err = fmt.Errorf("header %q does not fit a body of %d bytes", line, len(body))
	}
	return body, err
}

// Do sends one line and returns its reply, as ReadReply does.
func (c *FaktoryClient) Do(line string) (string, error) {
	if err := c.Send(line + "\r\n"); err != nil {
		return "", err
	}
	return c.ReadReply()
}

// DoJSON sends a verb with a JSON argument and returns its reply.
func (c *FaktoryClient) DoJSON(verb string, argument any) (string, error) {
	payload, err := json.Marshal(argument)
	if err != nil {
		return "", err
	}
	return c.Do(verb + " " + string(payload))
}

// OK is DoJSON for a request that must be answered +OK.
func (c *FaktoryClient) OK(verb string, argument any) error {
	reply, err := c.DoJSON(verb, argument)
	if err == nil && reply != "OK" {
		err = &ReplyError{reply}
	}
	return err
}

// Push enqueues a job. Its type defaults to "Test" and its arguments to none.
func (c *FaktoryClient) Push(job Job) error {
	if job.Type == "" {
		job.Type = "Test"
	}
	if job.Args == nil {
		job.Args = []any{}
	}
	return c.OK("PUSH", job)
}

// Fetch reserves a job from the first of the queues that has one.
func (c *FaktoryClient) Fetch(queues ...string) (job Job, found bool, err error) {
	reply, err := c.Do(strings.Join(append([]string{"FETCH"}, queues...), " "))
	if err != nil || reply == "" {
		return job, false, err
	}
	err = json.Unmarshal([]byte(reply), &job)
	return job, err == nil, err
}

// Ack reports that a job succeeded.
func (c *FaktoryClient) Ack(id string) error { return c.OK("ACK", map[string]string{"jid": id}) }

// Fail reports that a job failed.
func (c *FaktoryClient) Fail(id, message string) error {
	return c.OK("FAIL", map[string]string{"jid": id, "errtype": "TestError", "message": message})
}

// Beat sends the worker's heartbeat and returns the reply.
func (c *FaktoryClient) Beat() (string, error) {
	return c.DoJSON("BEAT", map[string]string{"wid": c.workerID})
}

// Info is the part of INFO's reply that counts jobs.
type Info struct {
	Queues    map[string]int `json:"queues"`
	Enqueued  int            `json:"total_enqueued"`
	Processed int            `json:"total_processed"`
	Failures  int            `json:"total_failures"`
	Tasks     map[string]struct {
		Size int `json:"size"`
	} `json:"tasks"`
}

// Info returns the server's counts.
func (c *FaktoryClient) Info() (Info, error) {
	var info struct {
		Faktory Info `json:"faktory"`
	}
	reply, err := c.Do("INFO")
	if err == nil {
		err = json.Unmarshal([]byte(reply), &info)
	}
	return info.Faktory, err
}
