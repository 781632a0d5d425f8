package jobs

import (
	"cmp"
	"math/bits"
	"slices"
	"time"

	"trivet/fsm/codec"
)

// binBits gives a histogram eight bins for each doubling, so a time is known to within 7%.
const binBits = 3

// Histogram counts durations, to the millisecond. It holds only the bins that are in use.
type Histogram struct {
	bins  []bin // by rising number
	SumMS uint64
}

type bin struct {
	number uint16
	count  uint64
}

func (b *bin) Fields(c *codec.Codec) {
	codec.Uint(c, &b.number)
	codec.Uint(c, &b.count)
}

// Fields implements [codec.Value].
func (h *Histogram) Fields(c *codec.Codec) {
	codec.Values(c, &h.bins)
	codec.Uint(c, &h.SumMS)
}

func binOf(ms uint64) uint16 {
	shift := max(0, bits.Len64(ms)-binBits-1)
	return uint16(shift<<binBits) + uint16(ms>>shift)
}

// bounds returns the least number of milliseconds in a bin, and the least in the next.
func (b bin) bounds() (low, high uint64) {
	shift := max(0, int(b.number>>binBits)-1)
	low = uint64(int(b.number)-shift<<binBits) << shift
	return low, low + 1<<shift
}

func (h *Histogram) add(d time.Duration) {
	ms := uint64(max(d, 0).Milliseconds())
	h.SumMS += ms
	h.addBin(bin{binOf(ms), 1})
}

func (h *Histogram) addBin(more bin) {
	at, found := slices.BinarySearchFunc(h.bins, more.number, func(b bin, number uint16) int { return cmp.Compare(b.number, number) })
	if found {
		h.bins[at].count += more.count
	} else {
		h.bins = slices.Insert(h.bins, at, more)
	}
}

func (h *Histogram) merge(other Histogram) {
	h.SumMS += other.SumMS
	for _, b := range other.bins {
		h.addBin(b)
	}
}

// Count returns how many durations there were.
func (h Histogram) Count() (count uint64) {
	for _, b := range h.bins {
		count += b.count
	}
	return count
}

// CountBelow returns how many durations were below a limit. It is exact for a power of two of milliseconds.
func (h Histogram) CountBelow(limit time.Duration) (count uint64) {
	for _, b := range h.bins {
		if _, high := b.bounds(); high <= uint64(limit.Milliseconds()) {
			count += b.count
		}
	}
	return count
}

// Percentile returns the duration that so many percent did not exceed, or 0 if there were none.
func (h Histogram) Percentile(percent uint64) time.Duration {
	total, seen := h.Count(), uint64(0)
	for _, b := range h.bins {
		seen += b.count
		if seen*100 >= total*percent {
			low, high := b.bounds()
			return time.Duration((low+high)/2) * time.Millisecond
		}
	}
	return 0
}
