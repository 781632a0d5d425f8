package fsm_test

import (
	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

func init() { generators = append(generators, drawProxiedCommand) }

func drawProxiedCommand(t *rapid.T, _ *fsm.Machine) op.Command {
	conn := op.Conn(rapid.Uint64Range(1, 2).Draw(t, "proxied"))
	place := proxied.Place{Link: rapid.Uint64Range(1, 3).Draw(t, "link"), Epoch: rapid.Uint64Range(1, 2).Draw(t, "epoch")}
	position := rapid.Uint64Range(1, 4).Draw(t, "position")
	relayed := rapid.SampledFrom([]op.Command{
		&values.Await{From: values.Pop{Key: "a"}, Wait: true, Request: position},
		&values.Push{Item: values.Item{Key: "a", Text: "x"}},
		&signals.Subscribe{Topic: signals.Topic{Feed: signals.Changes, Pattern: "a"}},
		&fsm.Disconnect{},
	}).Draw(t, "relayed")
	return rapid.SampledFrom([]op.Command{
		&proxied.Open{Place: place},
		&proxied.Resume{Ticket: proxied.Ticket{Conn: conn}, Place: place},
		&proxied.Forget{Conn: conn, Epoch: place.Epoch},
		&fsm.Relay{Conn: conn, Epoch: place.Epoch, Position: position, Command: relayed},
	}).Draw(t, "command")
}
