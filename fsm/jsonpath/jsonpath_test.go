package jsonpath

import (
	"encoding/json"
	"testing"
	"unicode/utf8"
)

func TestFind(t *testing.T) {
	const document = `{"a":"x,\"}","t\u00e9":[1,{"n":null,"s":"zo\u00eb"},[]],"a":2,"0":true}`
	for path, want := range map[string]string{
		"a": `x,"}`, "té.0": "1", "té.1.s": "zoë", "té.1.n": "", "té.2": "[]", "0": "true", "té.1": `{"n":null,"s":"zo\u00eb"}`,
		"té.3": "", "té.2.0": "", "té.-1": "", "té.x": "", "a.0": "", "s": "", "": "",
	} {
		if got := Text(Find(document, path)); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func FuzzFind(f *testing.F) {
	for _, seed := range []string{`{"a":[`, `{"a":"\`, `["\u12`, `"\ud83d\ude00\ud83d\n\/\\"`, `"\ude00\u0041"`, `{:,}`} {
		f.Add(seed, "a.0")
	}
	f.Fuzz(func(t *testing.T, document, path string) {
		Text(Find(document, path))
		var want string
		isString := len(document) > 1 && document[0] == '"' && document[len(document)-1] == '"' && utf8.ValidString(document)
		if isString && json.Unmarshal([]byte(document), &want) == nil && Text(document) != want {
			t.Fatalf("%s: got %q, want %q", document, Text(document), want)
		}
	})
}
