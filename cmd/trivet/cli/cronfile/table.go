package cronfile

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"trivet/cmd/trivet/textfile"
	"trivet/runners/parse"
)

// separator joins the keys and array positions of a path. No text file holds one.
const separator = "\x00"

// document is a TOML file that is being read. Its first fault sticks.
type document struct {
	name  string
	lines map[string]int // by path
	fault error
}

// table is a part of a document.
type table struct {
	*document
	path   string
	values map[string]any
}

func open(name string) (table, error) {
	values, text, err := textfile.ReadTOML(name)
	if err != nil {
		return table{}, err
	}
	return table{document: &document{name: name, lines: findLines(text)}, values: values}, nil
}

// findLines finds where each path of a valid document first appears, which decoding forgets.
func findLines(text string) map[string]int {
	var (
		parser  unstable.Parser
		current string
		lines   = map[string]int{}
		lengths = map[string]int{} // of the arrays of tables
	)
	for parser.Reset([]byte(text)); parser.NextExpression(); {
		expression, path := parser.Expression(), ""
		if expression.Kind == unstable.KeyValue {
			path = current
		}
		for key := expression.Key(); key.Next(); {
			path += separator + string(key.Node().Data)
			steps := []string{path}
			if key.IsLast() && expression.Kind == unstable.ArrayTable {
				lengths[path]++
			}
			if length := lengths[path]; length > 0 {
				path += separator + strconv.Itoa(length-1)
			}
			for _, step := range append(steps, path) {
				if lines[step] == 0 {
					lines[step] = parser.Shape(key.Node().Raw).Start.Line
				}
			}
		}
		if expression.Kind != unstable.KeyValue {
			current = path
		}
	}
	return lines
}

// place returns the file and line of a key, or else of the nearest table around it.
func (t table) place(key string) string {
	path := t.path + separator + key
	for path != "" && t.lines[path] == 0 {
		path = path[:strings.LastIndex(path, separator)]
	}
	return fmt.Sprintf("%s:%d", t.name, t.lines[path])
}

func (t table) fail(key string, format string, args ...any) {
	if t.fault == nil {
		t.fault = fmt.Errorf("%s: %s: %w", t.place(key), key, fmt.Errorf(format, args...))
	}
}

func (t table) keys() []string { return slices.Sorted(maps.Keys(t.values)) }

func (t table) has(key string) bool { return t.values[key] != nil }

// allow refuses all other keys, so that a misspelt one does not pass for none.
func (t table) allow(keys ...string) {
	for _, key := range t.keys() {
		if !slices.Contains(keys, key) {
			t.fail(key, "unknown key; expected one of %s", strings.Join(keys, ", "))
		}
	}
}

// get returns a key's value, or the zero value if it has none.
func get[T any](t table, key, expected string) T {
	value, ok := t.values[key].(T)
	if !ok && t.has(key) {
		t.fail(key, "expected %s", expected)
	}
	return value
}

func (t table) text(key string) string { return get[string](t, key, "text in quotes") }

func (t table) number(key string) int64 {
	if !t.has(key) {
		return 0
	}
	n, err := parse.Int(fmt.Sprint(t.values[key]))
	if err != nil {
		t.fail(key, "%w", err)
	}
	return n
}

func (t table) fraction(key string) float64 {
	if whole, ok := t.values[key].(int64); ok {
		return float64(whole)
	}
	return get[float64](t, key, "a number, without quotes")
}

func (t table) truth(key string) bool {
	if !t.has(key) {
		return false
	}
	on, err := parse.Bool(fmt.Sprint(t.values[key]))
	if err != nil {
		t.fail(key, "%w", err)
	}
	return on
}

// duration returns a duration as text. A bare number is seconds, as elsewhere in these files.
func (t table) duration(key string) string {
	if seconds, ok := t.values[key].(int64); ok {
		return fmt.Sprint(seconds, "s")
	}
	return get[string](t, key, `a duration, such as "30s"`)
}

func (t table) table(key string) table {
	return table{t.document, t.path + separator + key, get[map[string]any](t, key, "a table")}
}

func (t table) tables(key string) (tables []table) {
	expected := fmt.Sprintf("tables that each start with [[%s]]", key)
	for i, item := range get[[]any](t, key, expected) {
		values, ok := item.(map[string]any)
		if !ok {
			t.fail(key, "expected %s", expected)
		}
		tables = append(tables, table{t.document, t.path + separator + key + separator + strconv.Itoa(i), values})
	}
	return tables
}

// seconds reads a number of seconds, or a duration in quotes.
func (t table) seconds(key string) int32 {
	if !t.has(key) {
		return 0
	}
	seconds, err := parse.Seconds(fmt.Sprint(t.values[key]))
	switch {
	case err != nil:
		t.fail(key, `expected whole seconds, such as 90 or "5m": %w`, err)
	case seconds < 0 || seconds > math.MaxInt32:
		t.fail(key, `expected whole seconds, such as 90 or "5m"`)
	}
	return int32(seconds)
}

// asJSON converts a value that must be a T, if the key has one.
func asJSON[T any](t table, key, expected string) json.RawMessage {
	if !t.has(key) {
		return nil
	}
	encoded, err := json.Marshal(get[T](t, key, expected))
	if err != nil {
		t.fail(key, "%w", err)
	}
	return encoded
}
