package dflockd

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/locks"
	"trivet/fsm/op"
)

const (
	blanks = " \t"
	// maxSeconds is the most that fits a time.Duration.
	maxSeconds = math.MaxInt64 / int64(time.Second)
)

// syntaxError is a request that breaks the syntax. Its number is the protocol's, and goes only to the log.
type syntaxError struct {
	code  int
	cause string
}

func (e *syntaxError) Error() string { return fmt.Sprintf("%s (code %d)", e.cause, e.code) }

var (
	errCommand  = &syntaxError{3, "invalid command"}
	errNumber   = &syntaxError{4, "bad or oversized integer"}
	errKey      = &syntaxError{5, "invalid key"}
	errTimeout  = &syntaxError{6, "negative timeout"}
	errToken    = &syntaxError{7, "empty token"}
	errArgument = &syntaxError{8, "malformed argument"}
	errLease    = &syntaxError{9, "invalid lease or TTL"}
	errCount    = &syntaxError{13, "invalid limit or count"}
)

// action is a request that has been parsed.
type action struct {
	command op.Command // what it puts in the log; nil if it only reads
	// run leaves a reply in the session, or returns an error and none.
	run func(*session) error
}

// request is three lines, and a cursor over the last. Its first error sticks.
type request struct {
	cfg    *Config
	number uint64 // counts the connection's requests, from 1
	verb
	key  string
	rest string // of the argument
	err  error
}

func (r *request) begin(name []byte) {
	r.number++
	r.verb, r.err = verbs[string(name)], nil
}

func (r *request) parse() (action, error) {
	switch {
	case r.parser == nil:
		return action{}, errCommand
	case !r.keyless && (r.key == "" || strings.ContainsAny(r.key, blanks)):
		return action{}, errKey
	}
	parsed := r.parser(r)
	r.require(!r.more(), errArgument)
	return parsed, r.err
}

func (r *request) require(holds bool, otherwise error) {
	if !holds && r.err == nil {
		r.err = otherwise
	}
}

// more reports whether the argument has another field.
func (r *request) more() bool {
	r.rest = strings.TrimLeft(r.rest, blanks)
	return r.rest != ""
}

// field takes the next run of bytes that are not blank.
func (r *request) field() string {
	r.require(r.more(), errArgument)
	end := strings.IndexAny(r.rest, blanks)
	if end < 0 {
		end = len(r.rest)
	}
	field := r.rest[:end]
	r.rest = r.rest[end:]
	return field
}

// all takes the argument byte for byte.
func (r *request) all() string {
	all := r.rest
	r.rest = ""
	return all
}

// text takes a value or payload, which may not be empty.
func (r *request) text() string {
	r.require(r.rest != "", errArgument)
	return r.all()
}

func (r *request) integerIn(field string) int64 {
	n, err := strconv.ParseInt(field, 10, 64)
	r.require(err == nil, errNumber)
	return n
}

func (r *request) integer() int64 { return r.integerIn(r.field()) }

func (r *request) count() int64 {
	n := r.integer()
	r.require(n > 0, errCount)
	return n
}

func (r *request) secondsIn(field string, least int64, tooFew error) time.Duration {
	n := r.integerIn(field)
	r.require(n >= least, tooFew)
	r.require(n <= maxSeconds, errNumber)
	return time.Duration(n) * time.Second
}

func (r *request) timeout() time.Duration { return r.secondsIn(r.field(), 0, errTimeout) }

// lease takes the lease that may end an argument.
func (r *request) lease() time.Duration {
	if !r.more() {
		return r.cfg.DefaultLease
	}
	return r.secondsIn(r.field(), 1, errLease)
}

// token takes a token. One that this server cannot have made is refused without asking the log.
func (r *request) token() locks.Token {
	r.require(r.more(), errToken)
	token, wellFormed := locks.ParseToken(r.field())
	r.require(wellFormed, locks.ErrNotHeld)
	return token
}
