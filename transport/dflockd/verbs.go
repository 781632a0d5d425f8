package dflockd

import (
	"trivet/fsm/signals"
	"trivet/fsm/values"
	"trivet/transport/blocking"
)

// parser reads a verb's argument. What it returns runs only if the request has no error.
type parser func(*request) action

// verb is a command of the protocol.
type verb struct {
	name    string
	parser  parser
	keyless bool // its key line is ignored
}

// How each dialect words a reply that carries a grant.
var (
	acquireWording = wording{Spec: {statusAcquired, withFence}, Released: {statusOK, withoutFence}, Branch: {statusOK, withFence}}
	enqueueWording = wording{Spec: {statusAcquired, withFence}, Released: {statusAcquired, withoutFence}, Branch: {statusAcquired, withFence}}
	okWording      = wording{Spec: {statusOK, withFence}, Released: {statusOK, withoutFence}, Branch: {statusOK, withFence}}
	electWording   = wording{Spec: {statusAcquired, withFence}, Released: {statusOK, withFence}, Branch: {statusOK, withFence}}
	// Read-write locks are newer than the released clients, and have one wording.
	rwEnqueueWording = wording{Spec: {statusAcquired, withFence}, Released: {statusAcquired, withFence}, Branch: {statusAcquired, withFence}}
	rwWording        = wording{Spec: {statusOK, withFence}, Released: {statusOK, withFence}, Branch: {statusOK, withFence}}
)

var verbs = byName([]verb{
	{name: "l", parser: parseAcquire(mutex, acquireWording)},
	{name: "e", parser: parseEnqueue(mutex, enqueueWording)},
	{name: "w", parser: parseCollect(okWording)},
	{name: "n", parser: parseRenew(okWording)},
	{name: "r", parser: parseRelease},

	{name: "sl", parser: parseAcquire(counting, acquireWording)},
	{name: "se", parser: parseEnqueue(counting, enqueueWording)},
	{name: "sw", parser: parseCollect(okWording)},
	{name: "sn", parser: parseRenew(okWording)},
	{name: "sr", parser: parseRelease},

	{name: "rl", parser: parseAcquire(reader, rwWording)},
	{name: "re", parser: parseEnqueue(reader, rwEnqueueWording)},
	{name: "rw", parser: parseCollect(rwWording)},
	{name: "rn", parser: parseRenew(rwWording)},
	{name: "rr", parser: parseRelease},

	{name: "wl", parser: parseAcquire(writer, rwWording)},
	{name: "we", parser: parseEnqueue(writer, rwEnqueueWording)},
	{name: "ww", parser: parseCollect(rwWording)},
	{name: "wn", parser: parseRenew(rwWording)},
	{name: "wr", parser: parseRelease},

	{name: "elect", parser: parseAcquire(candidate, electWording)},
	{name: "resign", parser: parseResign},
	{name: "observe", parser: parseObserve},
	{name: "unobserve", parser: parseUnsubscribe(signals.Leaders)},

	{name: "incr", parser: parseCount(values.Add)},
	{name: "decr", parser: parseCount(values.Subtract)},
	{name: "cset", parser: parseCount(values.Assign)},
	{name: "get", parser: parseLookup(lookUpCounter)},

	{name: "kset", parser: parseSet},
	{name: "kcas", parser: parseSwap},
	{name: "kdel", parser: parseDelete},
	{name: "kget", parser: parseLookup(lookUpValue)},

	{name: "lpush", parser: parsePush(values.Left)},
	{name: "rpush", parser: parsePush(values.Right)},
	{name: "lpop", parser: parsePop(values.Left)},
	{name: "rpop", parser: parsePop(values.Right)},
	{name: "blpop", parser: parseAwait(values.Left)},
	{name: "brpop", parser: parseAwait(values.Right)},
	{name: "llen", parser: parseLookup(lookUpLength)},
	{name: "lrange", parser: parseRange},
	{name: "bwait", parser: parseArrive},

	{name: "listen", parser: parseSubscribe(signals.Signals)},
	{name: "unlisten", parser: parseUnsubscribe(signals.Signals)},
	{name: "signal", parser: parsePublish},
	{name: "watch", parser: parseSubscribe(signals.Changes)},
	{name: "unwatch", parser: parseUnsubscribe(signals.Changes)},

	{name: "stats", parser: parseBare((*session).stats), keyless: true},
	{name: "ping", parser: parseBare((*session).ping), keyless: true},
	{name: "barrier", parser: parseBare((*session).barrier), keyless: true},
	{name: "stable-ref", parser: parseRef},
	// Only as a connection's first request, and with a token set, is this a command: see greet.
	{name: "auth"},
})

func byName(list []verb) map[string]verb {
	table := make(map[string]verb, len(list))
	for _, v := range list {
		table[v.name] = v
	}
	return table
}

// parseBare is for a verb that ignores its argument and writes nothing.
func parseBare(run func(*session) error) parser {
	return func(r *request) action {
		r.all()
		return action{run: run}
	}
}

func (s *session) ping() error {
	s.say(statusOK)
	return nil
}

func (s *session) barrier() error {
	s.say(statusOK)
	return blocking.Barrier(s.client)
}
