package httpapi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"trivet/runners/parse"
	"trivet/transport/listener"
)

// readBody returns a request's body as UTF-8 with no byte-order mark, within the port's budget.
func readBody(r *http.Request) ([]byte, error) {
	body, err := listener.ReadBody(r)
	if err != nil && !errors.Is(err, listener.ErrNoRoom) {
		err = badRequest(err)
	}
	return parse.UTF8(body), err
}

// readJSON decodes a request's body. An empty one leaves into as it is. A value may be
// written in any form that has one meaning; an unknown or repeated field is refused.
func readJSON(r *http.Request, into any) error {
	body, err := readBody(r)
	if err != nil {
		return err
	}
	if !utf8.Valid(body) { // the decoder would put U+FFFD in its place without a word
		return badRequest(errors.New("the body is not UTF-8"))
	}
	err = decodeJSON(body, into)
	noteBody(r, into)
	return err
}

func decodeJSON(body []byte, into any) error {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil
	}
	if err := checkSyntax(body); err != nil {
		return badRequest(err)
	}
	plain, err := normalize(bytes.TrimSpace(body), reflect.TypeOf(into), "")
	if err == nil {
		err = json.Unmarshal(plain, into)
	}
	if err != nil {
		return badRequest(err)
	}
	return nil
}

func checkSyntax(body []byte) error {
	if json.Valid(body) {
		return nil
	}
	err := json.Unmarshal(body, new(json.RawMessage))
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	switch {
	case !ok:
		return err
	case strings.HasSuffix(syntax.Error(), "after top-level value"):
		return errors.New("the body holds more than one JSON value")
	default:
		line := 1 + bytes.Count(body[:min(syntax.Offset, int64(len(body)))], []byte("\n"))
		return fmt.Errorf("the body is not JSON: line %d: %w", line, err)
	}
}

// normalize rewrites valid JSON in the one form that encoding/json takes for a type. path names the value in errors.
func normalize(value []byte, to reflect.Type, path string) ([]byte, error) {
	for to.Kind() == reflect.Pointer {
		to = to.Elem()
	}
	switch {
	case to == reflect.TypeFor[json.RawMessage]() || string(value) == "null":
		return value, nil
	case to.Kind() == reflect.Map, to.Kind() == reflect.Struct && to != reflect.TypeFor[time.Time]():
		return normalizeObject(value, to, path)
	case to.Kind() == reflect.Slice:
		return normalizeArray(value, to.Elem(), path)
	}
	plain, err := readScalar(value, to, path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return json.Marshal(plain)
}

func normalizeArray(value []byte, of reflect.Type, path string) ([]byte, error) {
	var items []json.RawMessage
	if json.Unmarshal(value, &items) != nil {
		return nil, fmt.Errorf("%s must be an array", path)
	}
	plain := []byte{'['}
	for i, item := range items {
		item, err := normalize(item, of, fmt.Sprintf("%s[%d]", path, i))
		if err != nil {
			return nil, err
		}
		plain = append(append(plain, item...), ',')
	}
	return append(bytes.TrimSuffix(plain, []byte(",")), ']'), nil
}

func normalizeObject(value []byte, to reflect.Type, path string) ([]byte, error) {
	if value[0] != '{' {
		return nil, fmt.Errorf("%s must be an object", cmp.Or(path, "the body"))
	}
	fields, seen, plain := jsonFields(to), map[string]bool{}, []byte{'{'}
	members := json.NewDecoder(bytes.NewReader(value))
	_, _ = members.Token() // the brace; the syntax has been checked
	for members.More() {
		key, _ := members.Token()
		name := fmt.Sprint(key)
		if to.Kind() == reflect.Map { // whose keys are the user's
			fields[name] = to.Elem()
		} else {
			name = strings.ToLower(name)
		}
		var member json.RawMessage
		if err := members.Decode(&member); err != nil {
			return nil, err
		}
		memberPath := strings.TrimPrefix(path+"."+name, ".")
		switch {
		case fields[name] == nil:
			return nil, fmt.Errorf("unknown field %.64q; the nearest is %s", memberPath, parse.Nearest(name, slices.Sorted(maps.Keys(fields))))
		case seen[name]:
			return nil, fmt.Errorf("%s is given more than once", memberPath)
		}
		seen[name] = true
		member, err := normalize(member, fields[name], memberPath)
		if err != nil {
			return nil, err
		}
		quotedName, _ := json.Marshal(name) // a string always encodes
		plain = fmt.Appendf(plain, "%s:%s,", quotedName, member)
	}
	return append(bytes.TrimSuffix(plain, []byte(",")), '}'), nil
}

// jsonFields returns the types of a struct's fields by their names in JSON.
func jsonFields(of reflect.Type) map[string]reflect.Type {
	fields := map[string]reflect.Type{}
	if of.Kind() != reflect.Struct {
		return fields
	}
	for _, field := range reflect.VisibleFields(of) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			fields[name] = field.Type
		}
	}
	return fields
}

// readScalar reads a string, number or boolean as the given type. The end of a number's name tells its unit.
func readScalar(value []byte, to reflect.Type, path string) (any, error) {
	text := string(value)
	quoted := json.Unmarshal(value, &text) == nil
	isTime := path == "at" // kept as text, for its handler to read
	switch {
	case !quoted && strings.ContainsAny(text[:1], "[{"):
		return nil, errors.New("must be a single value")
	case to.Kind() == reflect.String && !quoted && !isTime:
		return nil, fmt.Errorf("must be a string, as in %.64q", exampleFor(path, text))
	case to.Kind() == reflect.String:
		return text, nil
	case to.Kind() == reflect.Bool:
		return parse.Bool(text)
	case to.Kind() == reflect.Float64:
		return readFraction(text)
	case to == reflect.TypeFor[time.Time]():
		return parse.Time(text, time.Now())
	case strings.HasSuffix(path, "_ms"):
		return readMilliseconds(text)
	case strings.HasSuffix(path, "_seconds") || strings.HasSuffix(path, "reserve_for"):
		return parse.Seconds(text)
	default:
		return parse.Int(text)
	}
}

// exampleFor returns a string that a field would take, in place of the number or boolean that it was given.
func exampleFor(path, given string) string {
	number := given
	if n, err := readFraction(given); err != nil || n <= 0 {
		number = "10"
	}
	if strings.Contains(path, "on_error.") {
		return "snooze " + number + "s"
	}
	switch path[strings.LastIndex(path, ".")+1:] {
	case "rate", "group_rate":
		return number + "/s"
	case "rescue_after", "base", "max", "backoff", "timeout":
		return number + "s"
	default:
		return given
	}
}

// readMilliseconds takes a number of them, or a duration such as 30s.
func readMilliseconds(text string) (int64, error) {
	n, err := parse.Int(text)
	if err == nil || !strings.ContainsFunc(text, unicode.IsLetter) {
		return n, err
	}
	d, err := parse.Duration(text)
	if err == nil && d%time.Millisecond != 0 {
		err = fmt.Errorf("%.64q is not a whole number of milliseconds", text)
	}
	return d.Milliseconds(), err
}

func readFraction(text string) (float64, error) {
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, fmt.Errorf("%.64q is not a number such as 1.5", text)
	}
	return n, nil
}
