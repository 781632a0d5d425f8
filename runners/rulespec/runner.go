// Package rulespec reads and prints rules and job times as people write them. It
// is shared by all that accept them, and by the runners, which check a stored rule
// again before they act on it.
//
// Its errors are fit to show to a client: they never repeat what the client sent,
// which may be a password.
package rulespec

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"trivet/fsm/jobs"
	"trivet/fsm/schedule"
	"trivet/fsm/signals"
)

// MissingError names a required argument that was not given.
type MissingError string

func (e MissingError) Error() string { return "missing required argument: " + string(e) }

// Errors of [Policy.Check], besides [MissingError].
var (
	ErrKind        = errors.New("invalid runner type: expected shell, direct, http, awf, amqp or redis")
	ErrNotEnabled  = errors.New("is not enabled")
	errShellArgs   = errors.New("too many arguments: quote the shell command")
	errAWFArgs     = errors.New("invalid awf arguments: expected --input key=value")
	errMethod      = errors.New("invalid method: expected GET, POST, PUT or DELETE")
	errHTTPScheme  = errors.New("invalid url: expected http:// or https://")
	errRedisScheme = errors.New("invalid url: expected redis://")
	errRedisVerb   = errors.New("invalid command: expected PUBLISH, RPUSH, LPUSH or SET")
	errRedisArgs   = errors.New("too many arguments: redis takes url, command and key")
	errQueue       = errors.New("invalid queue: expected 1 to 1024 of the characters A-Z a-z 0-9 . _ -")
	errJobType     = errors.New("invalid jobtype: expected UTF-8 text")
	errFaktoryArgs = errors.New("too many arguments: faktory takes queue and jobtype")
	errChannel     = errors.New("invalid channel: expected a name without blanks, * or >")
	errSignalArgs  = errors.New("too many arguments: signal takes a channel")
)

// syntax describes the arguments of one kind of runner.
type syntax struct {
	required []string // names
	// check vets the arguments, of which there are enough, and returns those that count.
	check func(p Policy, args []string) ([]string, error)
}

var syntaxes = map[schedule.Kind]syntax{
	schedule.Shell:  {[]string{"command"}, checkShell},
	schedule.Direct: {[]string{"executable"}, func(_ Policy, args []string) ([]string, error) { return args, nil }},
	schedule.AWF:    {[]string{"workflow"}, checkAWF},
	schedule.HTTP:   {[]string{"method", "url"}, checkHTTP},
	schedule.AMQP:   {[]string{"dsn", "exchange", "routing_key"}, checkAMQP},
	schedule.Redis:  {[]string{"url", "command", "key"}, checkRedis},

	schedule.Faktory: {[]string{"queue", "jobtype"}, checkFaktory},
	schedule.Signal:  {[]string{"channel"}, checkSignal},
}

// Kinds returns every kind of runner.
func Kinds() []schedule.Kind {
	return []schedule.Kind{
		schedule.Shell, schedule.Direct, schedule.HTTP, schedule.AWF, schedule.AMQP, schedule.Redis, schedule.Faktory, schedule.Signal,
	}
}

// Policy is what a node lets rules do. The zero Policy allows nothing.
type Policy struct {
	Kinds  []schedule.Kind
	AMQPS  bool // allows amqps://
	RedisS bool // allows rediss://
}

// Check returns the runner to store, without the arguments that its kind ignores.
// It reports missing arguments first, then bad values from the left, then surplus.
// Whether an address or a program is any good shows only when a job runs.
func (p Policy) Check(r schedule.Runner) (schedule.Runner, error) {
	syn, known := syntaxes[r.Kind]
	switch {
	case !known:
		return schedule.Runner{}, ErrKind
	case len(r.Args) < len(syn.required):
		return schedule.Runner{}, MissingError(syn.required[len(r.Args)])
	case !slices.Contains(p.Kinds, r.Kind):
		return schedule.Runner{}, fmt.Errorf("invalid runner type: %s %w", r.Kind, ErrNotEnabled)
	}
	args, err := syn.check(p, r.Args)
	if err != nil {
		return schedule.Runner{}, err
	}
	return schedule.Runner{Kind: r.Kind, Args: args}, nil
}

func checkShell(_ Policy, args []string) ([]string, error) {
	if len(args) > 1 {
		return nil, errShellArgs
	}
	return args, nil
}

func checkAWF(_ Policy, args []string) ([]string, error) {
	for pair := range slices.Chunk(args[1:], 2) {
		if len(pair) != 2 || pair[0] != "--input" {
			return nil, errAWFArgs
		}
	}
	return args, nil
}

func checkHTTP(_ Policy, args []string) ([]string, error) {
	if !slices.Contains([]string{"GET", "POST", "PUT", "DELETE"}, args[0]) {
		return nil, errMethod
	}
	if !strings.HasPrefix(args[1], "http://") && !strings.HasPrefix(args[1], "https://") {
		return nil, errHTTPScheme
	}
	return args[:2], nil
}

func checkAMQP(p Policy, args []string) ([]string, error) {
	if strings.HasPrefix(args[0], "amqps://") && !p.AMQPS {
		return nil, fmt.Errorf("invalid dsn: amqps:// %w", ErrNotEnabled)
	}
	return args[:3], nil
}

func checkRedis(p Policy, args []string) ([]string, error) {
	secure := strings.HasPrefix(args[0], "rediss://")
	switch {
	case secure && !p.RedisS:
		return nil, fmt.Errorf("invalid url: rediss:// %w", ErrNotEnabled)
	case !secure && !strings.HasPrefix(args[0], "redis://"):
		return nil, errRedisScheme
	case !slices.Contains([]string{"PUBLISH", "RPUSH", "LPUSH", "SET"}, args[1]):
		return nil, errRedisVerb
	case len(args) > 3:
		return nil, errRedisArgs
	}
	return args, nil
}

func checkFaktory(_ Policy, args []string) ([]string, error) {
	switch {
	case !jobs.ValidQueue(args[0]):
		return nil, errQueue
	case args[1] == "" || !utf8.ValidString(args[1]):
		return nil, errJobType
	case len(args) > 2:
		return nil, errFaktoryArgs
	}
	return args, nil
}

func checkSignal(_ Policy, args []string) ([]string, error) {
	switch {
	case args[0] == "" || strings.ContainsFunc(args[0], unicode.IsSpace) || !signals.ValidChannel(args[0]):
		return nil, errChannel
	case len(args) > 1:
		return nil, errSignalArgs
	}
	return args, nil
}
