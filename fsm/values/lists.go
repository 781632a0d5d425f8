package values

import (
	"errors"
	"iter"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

var (
	// ErrEmpty means that a list has no item to pop.
	ErrEmpty = errors.New("list is empty")
	// ErrListFull means that a list has all the items that it may.
	ErrListFull = errors.New("list is full")
)

// End is a side of a list.
type End uint8

// Left is where the item of index 0 is.
const (
	Left End = iota
	Right
)

func (e End) choose(left, right signals.Cause) signals.Cause {
	if e == Left {
		return left
	}
	return right
}

// List describes a list. Its items are at consecutive positions.
type List struct {
	Len     int64
	Waiters int64
	Changed op.Elapsed

	id    uint64
	first int64 // the position of index 0
}

// Fields implements [codec.Value].
func (l *List) Fields(c *codec.Codec) {
	codec.Int(c, &l.Len)
	codec.Int(c, &l.Waiters)
	codec.Int(c, &l.Changed)
	codec.Uint(c, &l.id)
	codec.Int(c, &l.first)
}

type item struct {
	list     uint64
	position int64
	text     string
}

func (it *item) Fields(c *codec.Codec) {
	codec.Uint(c, &it.list)
	codec.Int(c, &it.position)
	codec.String(c, &it.text)
}

func byListAndPosition(a, b item) bool {
	return a.list < b.list || a.list == b.list && a.position < b.position
}

// List describes one list. One that does not exist is empty.
func (s *State) List(key string) List {
	list, _ := s.lists.Get(key)
	return list
}

// Lists yields lists in the order of their keys.
func (s *State) Lists(page ordered.Page) iter.Seq2[string, List] { return ordered.Names(s.lists, page) }

// Items yields a list's items from index start to stop, both included. A
// negative index counts from the end; what lies outside the list is left out.
func (s *State) Items(key string, start, stop int64) iter.Seq[string] {
	list := s.List(key)
	if start < 0 {
		start = max(start+list.Len, 0)
	}
	if stop < 0 {
		stop += list.Len
	}
	stop = min(stop, list.Len-1)
	return func(yield func(string) bool) {
		if start <= stop {
			s.items.Ascend(item{list: list.id, position: list.first + start}, func(it item) bool {
				return yield(it.text) && it.position < list.first+stop
			})
		}
	}
}

// openList returns a key's list, or a new one that is not yet stored.
func (s *State) openList(key string, maxKeys int) (List, error) {
	list, found := s.lists.Get(key)
	if !found {
		if s.full(maxKeys) {
			return List{}, ErrTooManyKeys
		}
		list.id = s.serial.next()
	}
	return list, nil
}

func (s *State) storeList(key string, list List) {
	if list.Len == 0 && list.Waiters == 0 {
		s.lists.Delete(key)
	} else {
		s.lists.Set(key, list)
	}
}

// Item is a text and the end of a list that it goes to, or came from.
type Item struct {
	Key  string
	End  End
	Text string // never empty
}

// Fields implements [codec.Value].
func (it *Item) Fields(c *codec.Codec) {
	codec.String(c, &it.Key)
	codec.Uint(c, &it.End)
	codec.String(c, &it.Text)
}

// Push adds an item, or hands it to the first blocked pop. Its result is the list's length.
type Push struct {
	Item
	MaxKeys int   // 0 for no limit
	MaxLen  int64 // 0 for no limit
}

// Fields implements [codec.Value].
func (p *Push) Fields(c *codec.Codec) {
	p.Item.Fields(c)
	codec.Int(c, &p.MaxKeys)
	codec.Int(c, &p.MaxLen)
}

// Apply implements [op.Op].
func (p *Push) Apply(s *State, tx *op.Tx) (int64, error) {
	if p.Text == "" {
		return 0, ErrInvalid
	}
	list, err := s.openList(p.Key, p.MaxKeys)
	if err != nil {
		return 0, err
	}
	if p.MaxLen > 0 && list.Len >= p.MaxLen {
		return 0, ErrListFull
	}
	s.signals.Changed(tx, p.End.choose(signals.PushLeft, signals.PushRight), p.Key)
	switch {
	case list.Waiters > 0:
		w, _ := s.queues.Seek(waiter{queue: list.id})
		s.unindex(w)
		list.Waiters--
		s.signals.Changed(tx, w.end.choose(signals.AwaitLeft, signals.AwaitRight), p.Key)
		tx.Send(w.conn, Popped{Request: w.request, Item: Item{Key: p.Key, End: w.end, Text: p.Text}})
	case p.End == Left:
		list.first--
		list.Len++
		s.items.Set(item{list.id, list.first, p.Text})
	default:
		s.items.Set(item{list.id, list.first + list.Len, p.Text})
		list.Len++
	}
	list.Changed = tx.Elapsed
	s.storeList(p.Key, list)
	return list.Len, nil
}

// Restore puts back an item that never reached the client that popped it. No limit refuses it.
type Restore struct{ Item }

// Apply implements [op.Op].
func (r *Restore) Apply(s *State, tx *op.Tx) (int64, error) {
	return (&Push{Item: r.Item}).Apply(s, tx)
}

// Pop takes an item from one end of a list.
type Pop struct {
	Key string
	End End
}

// Fields implements [codec.Value].
func (p *Pop) Fields(c *codec.Codec) {
	codec.String(c, &p.Key)
	codec.Uint(c, &p.End)
}

// Apply implements [op.Op].
func (p *Pop) Apply(s *State, tx *op.Tx) (Item, error) {
	return p.take(s, tx, p.End.choose(signals.PopLeft, signals.PopRight))
}

func (p *Pop) take(s *State, tx *op.Tx, cause signals.Cause) (Item, error) {
	list := s.List(p.Key)
	if list.Len == 0 {
		return Item{}, ErrEmpty
	}
	list.Len--
	position := list.first + list.Len
	if p.End == Left {
		position = list.first
		list.first++
	}
	taken, _ := s.items.Delete(item{list: list.id, position: position})
	list.Changed = tx.Elapsed
	s.storeList(p.Key, list)
	s.signals.Changed(tx, cause, p.Key)
	return Item{Key: p.Key, End: p.End, Text: taken.text}, nil
}

// Await is a blocking pop. If it has to wait, its result has no text, and a Popped event follows.
type Await struct {
	From    Pop
	Wait    bool   // false to try once
	Request uint64 // a number that the connection uses only once, for Popped and Withdraw
	MaxKeys int    // 0 for no limit
}

// Popped hands an item to an Await that had to wait.
type Popped struct {
	Request uint64
	Item    Item
}

// IsEvent implements [op.Event].
func (Popped) IsEvent() {}

// IsAnswer implements [op.Answer].
func (Popped) IsAnswer() {}

// Fields implements [codec.Value].
func (a *Await) Fields(c *codec.Codec) {
	a.From.Fields(c)
	codec.Bool(c, &a.Wait)
	codec.Uint(c, &a.Request)
	codec.Int(c, &a.MaxKeys)
}

// Apply implements [op.Op].
func (a *Await) Apply(s *State, tx *op.Tx) (Item, error) {
	taken, err := a.From.take(s, tx, a.From.End.choose(signals.AwaitLeft, signals.AwaitRight))
	if err == nil || !a.Wait {
		return taken, err
	}
	if tx.Conn == 0 {
		return Item{}, signals.ErrNoConnection
	}
	list, err := s.openList(a.From.Key, a.MaxKeys)
	if err != nil {
		return Item{}, err
	}
	list.Waiters++
	list.Changed = tx.Elapsed
	s.storeList(a.From.Key, list)
	s.index(waiter{queue: list.id, ticket: s.serial.next(), conn: tx.Conn, request: a.Request, key: a.From.Key, end: a.From.End})
	return Item{}, nil
}
