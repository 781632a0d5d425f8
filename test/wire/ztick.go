package wire

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A ZtickClient speaks the ztick protocol.
type ZtickClient struct {
	*Conn
	requests int
}

// A Scheduled is a ztick job.
type Scheduled struct {
	ID     string
	Status string
	At     time.Time
}

// Ztick connects a client that closes with the test.
func Ztick(t testing.TB, addr string, options ...Option) *ZtickClient {
	t.Helper()
	return open(t, DialZtick, addr, options)
}

// DialZtick connects, and authenticates if given a secret.
func DialZtick(addr string, options ...Option) (*ZtickClient, error) {
	conn, err := Dial(addr, options...)
	if err != nil {
		return nil, err
	}
	c := &ZtickClient{Conn: conn}
	if c.secret != "" {
		if err := c.authenticate(); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

func (c *ZtickClient) authenticate() error {
	if err := c.Send("AUTH " + quote(c.secret) + "\n"); err != nil {
		return err
	}
	reply, err := c.ReadLine()
	if err == nil && reply != "OK" {
		err = &ReplyError{reply}
	}
	return err
}

// Do sends a request, quoting its tokens as needed. It returns the lines of a list, if the reply
// is one, and what follows the closing OK, all without the request id.
func (c *ZtickClient) Do(tokens ...string) (list []string, result string, err error) {
	c.requests++
	id := "r" + strconv.Itoa(c.requests)
	request := []string{id}
	for _, token := range tokens {
		request = append(request, quote(token))
	}
	if err := c.Send(strings.Join(request, " ") + "\n"); err != nil {
		return nil, "", err
	}
	for {
		line, err := c.ReadLine()
		if err != nil {
			return nil, "", err
		}
		reply, ok := strings.CutPrefix(line, id+" ")
		if !ok {
			return nil, "", fmt.Errorf("request %s got the reply %q", id, line)
		}
		switch status, rest, _ := strings.Cut(reply, " "); status {
		case "OK":
			return list, rest, nil
		case "ERROR":
			return nil, "", &ReplyError{reply}
		}
		list = append(list, reply)
	}
}

// Set schedules a job.
func (c *ZtickClient) Set(id string, at time.Time) error {
	_, _, err := c.Do("SET", id, strconv.FormatInt(at.UnixNano(), 10))
	return err
}

// Get reads a job.
func (c *ZtickClient) Get(id string) (Scheduled, error) {
	_, result, err := c.Do("GET", id)
	if err != nil {
		return Scheduled{}, err
	}
	return parseScheduled(id + " " + result)
}

// Query lists the jobs whose ids start with prefix.
func (c *ZtickClient) Query(prefix string) ([]Scheduled, error) {
	lines, _, err := c.Do("QUERY", prefix)
	if err != nil {
		return nil, err
	}
	jobs := make([]Scheduled, len(lines))
	for i, line := range lines {
		if jobs[i], err = parseScheduled(line); err != nil {
			return nil, err
		}
	}
	return jobs, nil
}

// SetRule stores a rule, as in SetRule("r", "backup.", "shell", "make backup").
func (c *ZtickClient) SetRule(id, pattern string, runner ...string) error {
	_, _, err := c.Do(append([]string{"RULE", "SET", id, pattern}, runner...)...)
	return err
}

// parseScheduled reads "ID STATUS NANOSECONDS" from the right, since an id may hold spaces.
func parseScheduled(line string) (Scheduled, error) {
	fields := strings.Split(line, " ")
	last := len(fields) - 1
	nanos, err := strconv.ParseInt(fields[last], 10, 64)
	if err != nil || last < 2 {
		return Scheduled{}, fmt.Errorf("malformed job %q", line)
	}
	return Scheduled{ID: strings.Join(fields[:last-1], " "), Status: fields[last-1], At: time.Unix(0, nanos)}, nil
}

func quote(token string) string {
	if token != "" && !strings.ContainsAny(token, ` "`) {
		return token
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(token) + `"`
}
