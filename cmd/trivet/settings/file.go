package settings

import (
	"encoding"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2/unstable"

	"trivet/cmd/trivet/textfile"
	"trivet/runners/parse"
)

// fileFlag names the flag that names the file.
const fileFlag = "config"

// UseFile reads the file that --config names, if any, and has it fill in the
// flags that neither the command line nor a variable sets. Call it from BeforeResolve.
func UseFile(ctx *kong.Context) error {
	flags := ctx.Selected().Flags
	path, _ := ctx.FlagValue(find(flags, fileFlag)).(string)
	if path == "" {
		return nil
	}
	values, err := readFile(path, keys(flags))
	if err != nil {
		return err
	}
	ctx.AddResolver(kong.ResolverFunc(func(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
		if value, ok := values[flag.Name]; ok && variableSet(flag) == "" {
			return value, nil
		}
		return nil, nil //nolint:nilnil // kong's way to say that the file is silent
	}))
	return nil
}

// FlagsOf returns the flags of a top-level command, which must exist.
func FlagsOf(app *kong.Application, command string) []*kong.Flag {
	return app.Children[slices.IndexFunc(app.Children, func(child *kong.Node) bool { return child.Name == command })].Flags
}

// keys returns the flags that a file may set.
func keys(flags []*kong.Flag) []*kong.Flag {
	return slices.DeleteFunc(slices.Clone(flags), func(flag *kong.Flag) bool { return flag.Hidden || flag.Name == fileFlag })
}

func find(flags []*kong.Flag, name string) *kong.Flag {
	if i := slices.IndexFunc(flags, func(flag *kong.Flag) bool { return flag.Name == name }); i >= 0 {
		return flags[i]
	}
	return nil
}

// variableSet returns the name of the variable that sets flag, or "".
func variableSet(flag *kong.Flag) string {
	for _, name := range flag.Envs {
		if _, set := os.LookupEnv(name); set {
			return name
		}
	}
	return ""
}

// readFile returns each key's value as it would be written on the command line.
func readFile(path string, flags []*kong.Flag) (map[string]string, error) {
	document, text, err := textfile.ReadTOML(path)
	if err != nil {
		return nil, err
	}
	values := map[string]string{}
	for _, key := range listKeys(text) {
		flag := find(flags, key.name)
		if flag == nil {
			return nil, fmt.Errorf("%s:%d: unknown key %q; the nearest is %q", path, key.line, key.name, nearest(key.name, flags))
		}
		values[key.name], err = argument(flag, document[key.name])
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %s: %w", path, key.line, key.name, err)
		}
	}
	return values, nil
}

// nearest returns the name of the flag that a mistaken key most likely meant.
func nearest(key string, flags []*kong.Flag) string {
	names := make([]string, len(flags))
	for i, flag := range flags {
		names[i] = flag.Name
	}
	return parse.Nearest(strings.TrimPrefix(strings.ToUpper(key), variablePrefix), names)
}

type keyLine struct {
	name string // with its table, as in table.key
	line int
}

// listKeys finds the keys of a valid document and their lines, which decoding forgets.
func listKeys(text string) []keyLine {
	var (
		parser unstable.Parser
		found  []keyLine
		table  []string
	)
	for parser.Reset([]byte(text)); parser.NextExpression(); {
		expression := parser.Expression()
		var parts []string
		var line int
		for part := expression.Key(); part.Next(); {
			parts, line = append(parts, string(part.Node().Data)), parser.Shape(part.Node().Raw).Start.Line
		}
		if expression.Kind == unstable.KeyValue {
			found = append(found, keyLine{strings.Join(slices.Concat(table, parts), "."), line})
		} else {
			table = parts
		}
	}
	return found
}

// argument turns a TOML value into the flag's text, and tries the flag's parser on it.
func argument(flag *kong.Flag, value any) (string, error) {
	text, err := spell(flag, value)
	if err != nil {
		return "", err
	}
	scan := kong.Scan().PushTyped(text, kong.FlagValueToken)
	return text, flag.Mapper.Decode(&kong.DecodeContext{Value: flag.Value, Scan: scan}, reflect.New(flag.Target.Type()).Elem())
}

func spell(flag *kong.Flag, value any) (string, error) {
	want := kindOf(flag)
	switch value := value.(type) {
	case string:
		return value, nil
	case bool:
		if want == truth {
			return fmt.Sprint(value), nil
		}
	case int64:
		if want != words && want != list || readsItself(flag) {
			return fmt.Sprint(value), nil
		}
	case float64:
		if want == number {
			return fmt.Sprint(value), nil
		}
	case []any:
		if items, ok := asStrings(value); ok && want == list {
			return kong.JoinEscaped(items, flag.Tag.Sep), nil
		}
	}
	return "", fmt.Errorf("expected %s", want)
}

// readsItself reports whether a flag's type has a parser of its own, which can judge a number too.
func readsItself(flag *kong.Flag) bool {
	_, own := flag.Target.Addr().Interface().(encoding.TextUnmarshaler)
	return own
}

func asStrings(values []any) ([]string, bool) {
	items := make([]string, len(values))
	for i, value := range values {
		item, ok := value.(string)
		if !ok {
			return nil, false
		}
		items[i] = item
	}
	return items, true
}

// kind is the form that a setting takes in the file, in the words of an error message.
type kind string

const (
	words    kind = "text in quotes"
	truth    kind = "true or false"
	number   kind = "a whole number"
	list     kind = `a list of text, such as ["a", "b"]`
	duration kind = `a time with its unit, in quotes, such as "30s" or "500ms"`
	size     kind = `a size with its unit, in quotes, such as "512MiB"`
)

func kindOf(flag *kong.Flag) kind {
	switch flag.Target.Interface().(type) {
	case time.Duration:
		return duration
	case Size:
		return size
	case fmt.Stringer:
		return words
	}
	switch target := flag.Target; {
	case flag.IsBool():
		return truth
	case flag.IsSlice():
		return list
	case target.CanInt() || target.CanUint() || target.CanFloat():
		return number
	default:
		return words
	}
}
