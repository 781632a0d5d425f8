package codec_test

import (
	"errors"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"trivet/fsm/codec"
)

type sample struct {
	Small uint8
	Large uint64
	Delta int64
	Flag  bool
	Name  string
	Blob  []byte
	Tags  []string
	Next  *sample
}

func (s *sample) Fields(c *codec.Codec) {
	codec.Uint(c, &s.Small)
	codec.Uint(c, &s.Large)
	codec.Int(c, &s.Delta)
	codec.Bool(c, &s.Flag)
	codec.String(c, &s.Name)
	codec.Bytes(c, &s.Blob)
	codec.Slice(c, &s.Tags, codec.String)
	codec.Optional(c, &s.Next)
}

func drawSample(t *rapid.T) *sample {
	s := &sample{
		Small: rapid.Uint8().Draw(t, "small"), Large: rapid.Uint64().Draw(t, "large"),
		Delta: rapid.Int64().Draw(t, "delta"), Flag: rapid.Bool().Draw(t, "flag"),
		Name: rapid.String().Draw(t, "name"),
		Blob: rapid.SliceOfN(rapid.Byte(), 1, 200).Draw(t, "blob"),
		Tags: rapid.SliceOfN(rapid.String(), 1, 3).Draw(t, "tags"),
	}
	if rapid.Bool().Draw(t, "more") {
		s.Next = drawSample(t)
	}
	return s
}

func TestValuesComeBackAndOwnTheirBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want, got := drawSample(t), new(sample)
		data := codec.Append(nil, want)
		if err := codec.Decode(data, got); err != nil {
			t.Fatal(err)
		}
		clear(data)
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestShortOrLongInputIsRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := codec.Append(nil, drawSample(t))
		for _, bad := range [][]byte{data[:rapid.IntRange(0, len(data)-1).Draw(t, "cut")], append(data, 0)} {
			if err := codec.Decode(bad, new(sample)); !errors.Is(err, codec.ErrMalformed) {
				t.Fatalf("%d of %d bytes: %v", len(bad), len(data), err)
			}
		}
	})
}

func TestImpossibleValuesAreRefused(t *testing.T) {
	for name, data := range map[string][]byte{
		"a byte of 256":        {0x80, 0x02, 0, 0, 0, 0, 0, 0, 0},
		"a flag of 2":          {0, 0, 0, 2, 0, 0, 0, 0},
		"a list of 2^28 items": {0, 0, 0, 0, 0, 0, 0x80, 0x80, 0x80, 0x80, 0x01, 0},
	} {
		if err := codec.Decode(data, new(sample)); !errors.Is(err, codec.ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
