package fsm_test

import (
	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/signals"
)

func init() { generators = append(generators, drawSignalCommand) }

func drawSignalCommand(t *rapid.T, _ *fsm.Machine) op.Command {
	topic := signals.Topic{
		Feed:    signals.Feed(rapid.IntRange(0, 3).Draw(t, "feed")),
		Pattern: rapid.SampledFrom([]string{"a", ">", "a.*", "a.b", ">.*", ""}).Draw(t, "pattern"),
		Group:   rapid.SampledFrom([]string{"", "g"}).Draw(t, "group"),
	}
	number := rapid.IntRange(0, 3).Draw(t, "number")
	return rapid.SampledFrom([]op.Command{
		&signals.Subscribe{Topic: topic, MaxSubscriptions: number},
		&signals.Publish{Channel: topic.Pattern, Payload: "p"},
		&signals.Unsubscribe{Topic: topic},
		&signals.ConnCount{Server: 1, Connections: number},
	}).Draw(t, "signal command")
}
