package conformance

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"trivet/test/wire"
)

const pollInterval = 50 * time.Millisecond

// A replay is one run of one case.
type replay struct {
	scope
	addrs        []string
	replyTimeout time.Duration
	conns        map[string]*conn
}

type conn struct {
	*wire.Conn
	passed []string // the lines that the last `until` passed over
}

// Replay runs the case, opening its connections to each of addrs in turn and waiting up to
// replyTimeout for each reply. It returns the first step at which the server departed from it.
func (c Case) Replay(addrs []string, replyTimeout time.Duration) error {
	r := replay{newScope(), addrs, replyTimeout, map[string]*conn{}}
	defer func() {
		for _, conn := range r.conns {
			conn.Close()
		}
	}()
	for _, step := range c.steps {
		if err := r.step(step.text); err != nil {
			return fmt.Errorf("%s: %.200s\n%w", step.place, step.text, err)
		}
	}
	return nil
}

func (r replay) step(text string) error {
	name, rest, _ := strings.Cut(text, " ")
	switch name {
	case "sleep":
		pause, err := seconds(rest)
		time.Sleep(pause)
		return err
	case "less":
		return r.less(rest)
	}
	if r.conns[name] == nil {
		opened, err := wire.Dial(r.addrs[len(r.conns)%len(r.addrs)], wire.Timeout(r.replyTimeout))
		if err != nil {
			return err
		}
		r.conns[name] = &conn{Conn: opened}
	}
	verb, argument, _ := strings.Cut(rest, " ")
	return r.act(r.conns[name], verb, argument)
}

func (r replay) act(c *conn, verb, argument string) error {
	switch verb {
	case ">":
		return r.send(c, argument)
	case "<":
		line, matched, err := r.read(c, argument)
		if err == nil && !matched {
			err = fmt.Errorf("got %.300q", line)
		}
		return err
	case "bulk":
		return r.bulk(c, argument)
	case "poll":
		return r.poll(c, argument)
	case "until":
		return r.until(c, argument)
	case "saw", "never":
		return r.saw(c, argument, verb == "saw")
	case "quiet":
		limit, err := seconds(argument)
		if err != nil {
			return err
		}
		return c.silent(limit, os.ErrDeadlineExceeded)
	case "closed":
		return c.silent(r.replyTimeout, io.EOF, syscall.ECONNRESET)
	case "shutdown":
		return c.Socket.(*net.TCPConn).CloseWrite()
	case "close":
		c.Close()
		return nil
	}
	return fmt.Errorf("unknown verb %q", verb)
}

func (r replay) send(c *conn, text string) error {
	text, err := r.expand(text, verbatim)
	if err != nil {
		return err
	}
	return c.Send(unescape(text))
}

func (r replay) read(c *conn, pattern string) (line string, matched bool, err error) {
	if line, err = c.ReadLine(); err != nil {
		return line, false, err
	}
	matched, err = r.matches(pattern, line)
	return line, matched, err
}

func (r replay) bulk(c *conn, pattern string) error {
	header, err := c.ReadLine()
	if err != nil {
		return err
	}
	length, err := strconv.Atoi(strings.TrimPrefix(header, "$"))
	if err != nil || length < 0 || header[0] != '$' {
		return fmt.Errorf("got %.300q", header)
	}
	body, err := c.ReadLine()
	if err != nil {
		return err
	}
	if len(body) != length {
		return fmt.Errorf("length %d does not fit %.300q", length, body)
	}
	if pattern, err = r.expand(pattern, verbatim); err != nil {
		return err
	}
	var want, got any
	if err := errors.Join(json.Unmarshal([]byte(pattern), &want), json.Unmarshal([]byte(body), &got)); err != nil {
		return err
	}
	if !r.contains(want, got) {
		return fmt.Errorf("got %.600s", body)
	}
	return nil
}

func (r replay) poll(c *conn, argument string) error {
	request, pattern, _ := strings.Cut(argument, " => ")
	for deadline := time.Now().Add(2 * r.replyTimeout); ; time.Sleep(pollInterval) {
		if err := r.send(c, request); err != nil {
			return err
		}
		line, matched, err := r.read(c, pattern)
		if err != nil || matched {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("still %.300q", line)
		}
	}
}

func (r replay) until(c *conn, pattern string) error {
	c.passed = nil
	for {
		line, matched, err := r.read(c, pattern)
		if err != nil || matched {
			return err
		}
		c.passed = append(c.passed, line)
	}
}

func (r replay) saw(c *conn, pattern string, want bool) error {
	seen := false
	for _, line := range c.passed {
		var err error
		if seen, err = r.matches(pattern, line); err != nil {
			return err
		} else if seen {
			break
		}
	}
	if seen != want {
		return fmt.Errorf("the lines were %q", c.passed[:min(len(c.passed), 20)])
	}
	return nil
}

func (r replay) less(operands string) error {
	operands, err := r.expand(operands, verbatim)
	if err != nil {
		return err
	}
	var x, y big.Int
	if _, err := fmt.Sscanf(operands, "%d %d", &x, &y); err != nil {
		return err
	}
	if x.Cmp(&y) >= 0 {
		return fmt.Errorf("%v is not less than %v", &x, &y)
	}
	return nil
}

// silent requires a wait for input to end in one of the given ways, with nothing read.
func (c *conn) silent(limit time.Duration, endings ...error) error {
	input, err := c.Await(limit)
	if err == nil {
		return fmt.Errorf("got %.300q", input)
	}
	for _, ending := range endings {
		if errors.Is(err, ending) {
			return nil
		}
	}
	return err
}
