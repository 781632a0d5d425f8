package dflockd

import (
	"bufio"
	"bytes"
	"encoding/json"
	"iter"
)

// jsonWriter streams the JSON of a reply, which may be as large as the state.
type jsonWriter struct {
	to      *bufio.Writer // keeps its first error
	item    bytes.Buffer
	encoder *json.Encoder // into item
}

func newJSONWriter(to *bufio.Writer) *jsonWriter {
	w := &jsonWriter{to: to}
	w.encoder = json.NewEncoder(&w.item)
	w.encoder.SetEscapeHTML(false) // patterns are full of ">"
	return w
}

// raw reports whether the client still takes what is written.
func (w *jsonWriter) raw(text string) bool {
	_, err := w.to.WriteString(text)
	return err == nil
}

// writeArray writes prefix and an array of the items. It gives up when the client does.
func writeArray[T any](w *jsonWriter, prefix string, items iter.Seq[T]) {
	w.raw(prefix + "[")
	separator := ""
	for item := range items {
		if !w.raw(separator) {
			return
		}
		w.item.Reset()
		_ = w.encoder.Encode(item) // strings and finite numbers always encode
		_, _ = w.to.Write(bytes.TrimSuffix(w.item.Bytes(), []byte("\n")))
		separator = ","
	}
	w.raw("]")
}
