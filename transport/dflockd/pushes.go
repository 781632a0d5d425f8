package dflockd

import (
	"strings"

	"trivet/fsm/op"
	"trivet/fsm/signals"
)

var causeNames = [...]string{
	signals.Acquire: "acquire", signals.Release: "release", signals.Elect: "elect", signals.Resign: "resign",
	signals.Increment: "incr", signals.Decrement: "decr", signals.SetCounter: "cset",
	signals.SetValue: "kset", signals.SwapValue: "kcas", signals.DeleteValue: "kdel",
	signals.PushLeft: "lpush", signals.PushRight: "rpush", signals.PopLeft: "lpop", signals.PopRight: "rpop",
	signals.AwaitLeft: "blpop", signals.AwaitRight: "brpop",
}

var turnNames = [...]string{signals.Elected: "elected", signals.Resigned: "resigned", signals.Failover: "failover"}

// appendPush adds the line of an event, if it has one.
func appendPush(buf []byte, event op.Event) []byte {
	var words [3]string
	switch e := event.(type) {
	case signals.Signal:
		if len(e.Payload) > signals.MaxPayloadBytes || strings.ContainsAny(e.Payload, "\r\n") {
			return buf // only below feature level 3, from which the rule that would send it fails instead
		}
		words = [...]string{"sig", asWord(e.Channel), e.Payload}
	case signals.Change:
		words = [...]string{"watch", causeNames[e.Cause], asWord(e.Key)}
	case signals.Leadership:
		words = [...]string{"leader", turnNames[e.Turn], asWord(e.Key)}
	default:
		return buf
	}
	for _, word := range words {
		buf = append(append(buf, word...), ' ')
	}
	buf[len(buf)-1] = '\n'
	return buf
}

var separatorEscapes = strings.NewReplacer(" ", "%20", "\t", "%09", "\r", "%0D", "\n", "%0A")

// asWord fits a name that came by another protocol into one word of a line. It leaves alone any that a dflockd client can send.
func asWord(name string) string {
	name = separatorEscapes.Replace(name[:min(len(name), maxLineBytes+1)])
	if len(name) > maxLineBytes {
		return name[:maxLineBytes-len("...")] + "..."
	}
	return name
}
