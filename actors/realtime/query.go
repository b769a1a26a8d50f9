package realtime

import (
	"net/url"
	"strings"
	"time"

	"caprun/actors/request"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

// firstAnswerWait is how long a subscriber waits to learn whether the provider refuses it. Some providers send no
// headers until their first event, so after this the stream opens anyway.
const firstAnswerWait = time.Second

// CheckInput holds a subscription's query to the capability's schema.
func CheckInput(req *request.InFlight) *fault.Error {
	req.Wait = firstAnswerWait
	if req.Target.Input == nil {
		return nil
	}
	req.Input = queryAsJSON(req.Subscription.Query, req.Target)
	return req.CheckSchema()
}

// queryAsJSON lets a schema check a query, by giving each value the type that the schema names for it.
func queryAsJSON(query url.Values, target *manifest.Target) rawjson.Value {
	object := []byte("{")
	for name, values := range query {
		isList, takesText := target.Input.QueryType(name)
		var typed []string
		for _, value := range values {
			if text := rawjson.Value(value); takesText || !text.IsValid() || !strings.ContainsRune("0tf", rune(text.Kind())) {
				value = string(rawjson.AppendString(nil, value))
			}
			typed = append(typed, strings.TrimSpace(value))
		}
		if isList {
			typed = []string{"[" + strings.Join(typed, ",") + "]"}
		}
		for _, value := range typed { // a repeated name stays repeated, for the schema to refuse
			object = append(append(append(rawjson.AppendString(object, name), ':'), value...), ',')
		}
	}
	return rawjson.Value(strings.TrimSuffix(string(object), ",") + "}")
}
