package ordered

import (
	"cmp"

	"github.com/tidwall/btree"
)

// Map holds values in the order of their keys. Methods without a comment are those of [btree.Map].
type Map[K cmp.Ordered, V any] interface {
	Len() int
	Get(key K) (V, bool)
	GetMut(key K) (V, bool)
	GetAt(position int) (K, V, bool)
	Min() (K, V, bool)
	MaxMut() (K, V, bool)
	Keys() []K
	Set(key K, value V) (previous V, replaced bool)
	Load(key K, value V) (previous V, replaced bool)
	Delete(key K) (V, bool)
	PopMin() (K, V, bool)
	Scan(yield func(K, V) bool)
	Ascend(first K, yield func(K, V) bool)

	// Clone returns a copy that changes to the map leave alone.
	Clone() Map[K, V]
}

// NewMap returns an empty map.
//
//go:noinline
func NewMap[K cmp.Ordered, V any]() Map[K, V] { return treeMap[K, V]{new(btree.Map[K, V])} }

type treeMap[K cmp.Ordered, V any] struct{ *btree.Map[K, V] }

func (m treeMap[K, V]) Clone() Map[K, V] { return treeMap[K, V]{m.Copy()} }
