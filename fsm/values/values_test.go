package values_test

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

func refused[R any](t *testing.T, r *fsmtest.Replica, command op.Op[values.State, R], want error) {
	t.Helper()
	if _, err := fsmtest.Do(r, 1, command); !errors.Is(err, want) {
		t.Fatalf("%T%+v: got %v, want %v", command, command, err, want)
	}
}

func expectEvents(t *testing.T, r *fsmtest.Replica, want ...op.Event) {
	t.Helper()
	var got []op.Event
	for _, delivery := range r.Deliveries() {
		got = append(got, delivery.Event)
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got events %+v, want %+v", got, want)
	}
}

func TestCounterIsExactOrRefuses(t *testing.T) {
	edges := []int64{math.MinInt64, math.MinInt64 + 1, -1, 0, 1, math.MaxInt64 - 1, math.MaxInt64}
	r := fsmtest.New(t)
	for _, start := range edges {
		for _, operand := range edges {
			for do, apply := range map[values.Arithmetic]func(z, x, y *big.Int) *big.Int{values.Add: (*big.Int).Add, values.Subtract: (*big.Int).Sub} {
				fsmtest.Must(r, 0, &values.Count{Key: "n", Do: values.Assign, Operand: start})
				_, err := fsmtest.Do(r, 0, &values.Count{Key: "n", Do: do, Operand: operand})
				want, wantErr := start, values.ErrOverflow
				if exact := apply(new(big.Int), big.NewInt(start), big.NewInt(operand)); exact.IsInt64() && (do == values.Add || operand != math.MinInt64) {
					want, wantErr = exact.Int64(), nil
				}
				if got := r.Values.Counter("n"); got != want || !errors.Is(err, wantErr) {
					t.Errorf("%d, operation %d, %d: got %d, %v", start, do, operand, got, err)
				}
			}
		}
	}
}

func TestValueLastsItsTTLAndThenIsMissing(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 0, &values.Set{Key: "k", Text: "v", TTL: time.Second})
	fsmtest.Must(r, 0, &values.Swap{Old: "v", New: values.Set{Key: "k", Text: "w", TTL: 5 * time.Second}})
	r.Wait(5 * time.Second)
	refused(t, r, &values.Swap{New: values.Set{Key: "k", Text: "x"}}, values.ErrConflict)
	r.Wait(100 * time.Millisecond)
	if r.Values.Counts() != (values.Counts{}) || r.Next() != op.NoDeadlines() {
		t.Fatalf("left: %+v", r.Values.Counts())
	}
	refused(t, r, &values.Swap{Old: "w", New: values.Set{Key: "k", Text: "x"}}, values.ErrConflict)
}

func TestListFollowsASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := fsmtest.New(t)
		model, serial := map[string][]string{}, 0
		key, end := rapid.SampledFrom([]string{"a", "b"}), rapid.SampledFrom([]values.End{values.Left, values.Right})
		t.Repeat(map[string]func(*rapid.T){
			"push": func(t *rapid.T) {
				serial++
				item := values.Item{Key: key.Draw(t, "key"), End: end.Draw(t, "end"), Text: fmt.Sprint(serial)}
				model[item.Key] = slices.Insert(model[item.Key], int(item.End)*len(model[item.Key]), item.Text)
				if length := fsmtest.Must(r, 0, &values.Push{Item: item}); length != int64(len(model[item.Key])) {
					t.Fatalf("length %d", length)
				}
			},
			"pop": func(t *rapid.T) {
				pop := &values.Pop{Key: key.Draw(t, "key"), End: end.Draw(t, "end")}
				want, wantErr := "", values.ErrEmpty
				if list := model[pop.Key]; len(list) > 0 {
					at := int(pop.End) * (len(list) - 1)
					want, wantErr = list[at], nil
					model[pop.Key] = slices.Delete(list, at, at+1)
				}
				if item, err := fsmtest.Do(r, 0, pop); item.Text != want || !errors.Is(err, wantErr) {
					t.Fatalf("popped %+v, %v; want %q", item, err, want)
				}
			},
			"": func(t *rapid.T) {
				index := rapid.OneOf(rapid.Int64Range(-6, 6), rapid.SampledFrom([]int64{math.MinInt64, math.MaxInt64}))
				name, start, stop := key.Draw(t, "key"), index.Draw(t, "start"), index.Draw(t, "stop")
				var want []string
				for i, text := range model[name] {
					fromLeft, fromRight := int64(i), int64(i-len(model[name]))
					if (start >= 0 && fromLeft >= start || start < 0 && fromRight >= start) && (stop >= 0 && fromLeft <= stop || stop < 0 && fromRight <= stop) {
						want = append(want, text)
					}
				}
				if got := slices.Collect(r.Values.Items(name, start, stop)); !slices.Equal(got, want) {
					t.Fatalf("got %q, want %q", got, want)
				}
			},
		})
	})
}

func TestPushGoesToTheFirstPopStillWaiting(t *testing.T) {
	r := fsmtest.New(t)
	for conn := uint64(1); conn <= 3; conn++ {
		fsmtest.Must(r, conn, &values.Await{From: values.Pop{Key: "q", End: values.Right}, Wait: true, Request: conn})
	}
	fsmtest.Must(r, 9, &signals.Subscribe{Topic: signals.Topic{Feed: signals.Changes, Pattern: "q"}})
	fsmtest.Must(r, 1, &fsm.Disconnect{})
	if !fsmtest.Must(r, 2, &values.Withdraw{Request: 2}) {
		t.Fatal("not withdrawn")
	}
	fsmtest.Must(r, 0, &values.Push{Item: values.Item{Key: "q", Text: "x"}})
	expectEvents(t, r,
		signals.Change{Cause: signals.PushLeft, Key: "q"}, signals.Change{Cause: signals.AwaitRight, Key: "q"},
		values.Popped{Request: 3, Item: values.Item{Key: "q", End: values.Right, Text: "x"}})
	if fsmtest.Must(r, 3, &values.Withdraw{Request: 3}) || r.Values.Counts() != (values.Counts{}) {
		t.Fatalf("left: %+v", r.Values.Counts())
	}
}

func TestRoundFailsWhenAParticipantLeaves(t *testing.T) {
	for name, leave := range map[string]func(*fsmtest.Replica){
		"timeout":    func(r *fsmtest.Replica) { fsmtest.Must(r, 2, &values.Withdraw{Request: 2}) },
		"disconnect": func(r *fsmtest.Replica) { fsmtest.Must(r, 2, &fsm.Disconnect{How: op.KeepGrants}) },
	} {
		t.Run(name, func(t *testing.T) {
			r := fsmtest.New(t)
			for conn := uint64(1); conn <= 2; conn++ {
				fsmtest.Must(r, conn, &values.Arrive{Key: "b", Count: 3, Wait: true, Request: conn})
			}
			leave(r)
			expectEvents(t, r, values.RoundEnded{Request: 1})
			fsmtest.Must(r, 2, &values.Arrive{Key: "b", Count: 5, Wait: true, Request: 7})
			refused(t, r, &values.Arrive{Key: "b", Count: 5}, values.ErrRoundFailed)
			expectEvents(t, r, values.RoundEnded{Request: 7})
		})
	}
}

func TestLimitsRefuseOnlyWhatIsNew(t *testing.T) {
	r := fsmtest.New(t)
	item := values.Item{Key: "k", Text: "x"}
	for range 2 {
		fsmtest.Must(r, 1, &values.Count{Key: "k", MaxKeys: 3})
		fsmtest.Must(r, 1, &values.Set{Key: "k", Text: "x", MaxKeys: 3})
		fsmtest.Must(r, 1, &values.Push{Item: item, MaxKeys: 3, MaxLen: 2})
	}
	refused(t, r, &values.Push{Item: item, MaxLen: 2}, values.ErrListFull)
	refused(t, r, &values.Count{Key: "new", MaxKeys: 3}, values.ErrTooManyKeys)
	refused(t, r, &values.Swap{New: values.Set{Key: "new", Text: "x", MaxKeys: 3}}, values.ErrTooManyKeys)
	refused(t, r, &values.Push{Item: values.Item{Key: "new", Text: "x"}, MaxKeys: 3}, values.ErrTooManyKeys)
	refused(t, r, &values.Await{From: values.Pop{Key: "new"}, Wait: true, MaxKeys: 3}, values.ErrTooManyKeys)
	refused(t, r, &values.Arrive{Key: "new", Count: 2, Wait: true, MaxKeys: 3}, values.ErrTooManyKeys)
	if length := fsmtest.Must(r, 0, &values.Restore{Item: item}); length != 3 {
		t.Fatalf("length %d after putting an item back", length)
	}
}
