package fsm_test

import (
	"math"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

func init() { generators = append(generators, drawValueCommand) }

func drawValueCommand(t *rapid.T, _ *fsm.Machine) op.Command {
	key := rapid.SampledFrom([]string{"a", "a.b"}).Draw(t, "key")
	text := rapid.SampledFrom([]string{"x", "y", ""}).Draw(t, "text")
	number := rapid.SampledFrom([]int64{2, 3, 1, 0, -1, math.MaxInt64, math.MinInt64}).Draw(t, "number")
	ttl := rapid.SampledFrom([]time.Duration{0, time.Second, op.Never, -1}).Draw(t, "ttl")
	end := values.End(rapid.IntRange(0, 2).Draw(t, "end"))
	request := rapid.Uint64Range(0, 3).Draw(t, "request")
	maxKeys := rapid.SampledFrom([]int{0, 4}).Draw(t, "max keys")
	set := values.Set{Key: key, Text: text, TTL: ttl, MaxKeys: maxKeys}
	item := values.Item{Key: key, End: end, Text: text}
	return rapid.SampledFrom([]op.Command{
		&values.Push{Item: item, MaxKeys: maxKeys, MaxLen: number},
		&values.Await{From: values.Pop{Key: key, End: end}, Wait: request != 1, Request: request, MaxKeys: maxKeys},
		&values.Arrive{Key: key, Count: number, Wait: request != 1, Request: request, MaxKeys: maxKeys},
		&values.Withdraw{Request: request},
		&values.Pop{Key: key, End: end},
		&values.Restore{Item: item},
		&values.Count{Key: key, Do: values.Arithmetic(request), Operand: number, MaxKeys: maxKeys},
		&set,
		&values.Swap{Old: rapid.SampledFrom([]string{"", "x"}).Draw(t, "old"), New: set},
		&values.Delete{Key: key},
		&values.Remove{Space: values.Space(request), Name: key, Prefix: text != "x"},
		&values.SetCounterRetention{Idle: ttl},
	}).Draw(t, "value command")
}
