package manifest

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"caprun/internal/rawjson"
)

var (
	uidPattern    = regexp.MustCompile(`^[A-Za-z0-9_.:/-]{1,200}$`)
	jsonMediaType = regexp.MustCompile(`^[\w.-]+/[\w.+-]+\+json$`)
	intents       = []string{"", "ambient_context", "actionable_insight", "notification", "deep_dive"}
	components    = []string{"stat_row", "sparkline", "ranked_list", "action_row", "progress_bar", "cta_banner", "meeting_prep"}
)

func (c *checker) capability(path string, capability Capability) {
	c.oneOf(path+".mode", string(capability.Mode), modeNames(Modes)...)
	if slices.Contains(Modes, capability.Mode) {
		c.fieldsOfMode(path, capability)
	}
	within(c, path+".refreshInterval", capability.RefreshInterval, minSeconds, maxSeconds)
	within(c, path+".heartbeatInterval", capability.HeartbeatInterval, minSeconds, maxSeconds)
	within(c, path+".rating", capability.Rating, 0, 5)
	if capability.UID != "" && !uidPattern.MatchString(capability.UID) {
		c.Add(path+".uid", "must be 1 to 200 letters, digits or any of _ . : / -")
	}
	if example := capability.InputExample; example != nil && example.Kind() != '{' {
		c.Add(path+".inputExample", "must be an object, not %s", rawjson.TypeName(example))
	}
	if guidance := capability.SurfaceGuidance; guidance != nil {
		c.guidance(path+".surfaceGuidance", guidance)
	}
	if capability.Mode == Webhook && len(capability.Events) == 0 {
		c.Add(path+".events", "is required: a webhook capability declares the events that it pushes")
	}
	if capability.Mode == Call {
		c.call(path, capability)
	}
	if price := capability.Price; price != nil {
		if (price.USD == nil) == (price.MaxUSD == nil) {
			c.Add(path+".price", "must have either usd or maxUsd")
		} else if price.QuoteURL != "" && price.MaxUSD == nil {
			c.Add(path+".price.quoteUrl", "goes with maxUsd, which bounds the quote")
		}
		c.url(path+".price.quoteUrl", price.QuoteURL, false)
	}
}

func (c *checker) call(path string, capability Capability) {
	c.url(path+".url", Placeholder.ReplaceAllString(capability.URL, "x"), true)
	if origin, _ := SplitURL(capability.URL); strings.Contains(origin, "{") {
		c.Add(path+".url", "a {field} may be in the path or the query, but not in the host")
	}
	c.oneOf(path+".method", strings.ToUpper(capability.Method), "", "GET", "POST", "PUT", "PATCH", "DELETE")
	if !jsonMediaType.MatchString(capability.BodyFormat) {
		c.oneOf(path+".bodyFormat", capability.BodyFormat, "", "json", "form", "formBrackets", "none")
	}
	for _, field := range slices.Sorted(maps.Keys(capability.Parameters)) {
		at, place := path+".parameters."+field, capability.Parameters[field]
		c.oneOf(at, place, InQuery, InQueryJoined, InQueryBrackets, InQueryFields, InQueryJSON, InHeader)
		if place == InHeader && !CallerMaySet(field) {
			c.Add(at, "is not a header that a caller may set")
		}
	}
}

// fieldsOfMode refuses a field that the mode would ignore, since its author expects something of it.
func (c *checker) fieldsOfMode(path string, capability Capability) {
	only := func(field string, set bool, modes ...Mode) {
		if set && !slices.Contains(modes, capability.Mode) {
			c.Add(path+"."+field, "is only for %s capabilities, and this one is %s",
				strings.Join(modeNames(modes), " or "), capability.Mode)
		}
	}
	only("refreshInterval", capability.RefreshInterval != nil, State)
	only("heartbeatInterval", capability.HeartbeatInterval != nil, Realtime)
	only("shared", capability.Shared, State, Realtime)
	only("events", capability.Events != nil, Webhook)
	only("url", capability.URL != "", Call)
	only("method", capability.Method != "", Call)
	only("parameters", capability.Parameters != nil, Call)
	only("bodyField", capability.BodyField != "", Call)
	only("bodyFormat", capability.BodyFormat != "", Call)
	only("price", capability.Price != nil, Call)
	only("idempotent", capability.Idempotent, Call)
	only("confirm", capability.Confirm, Call, Action) // true of every action anyway
}

func (c *checker) guidance(path string, guidance *SurfaceGuidance) {
	c.oneOf(path+".intent", guidance.Intent, intents...)
	for i, placement := range guidance.Placement {
		c.name(fmt.Sprintf("%s.placement[%d]", path, i), placement)
	}
	for i, component := range guidance.PreferredComponents {
		c.oneOf(fmt.Sprintf("%s.preferredComponents[%d]", path, i), component, components...)
	}
}

func modeNames(modes []Mode) []string {
	names := make([]string, len(modes))
	for i, mode := range modes {
		names[i] = string(mode)
	}
	return names
}
