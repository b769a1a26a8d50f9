package importer

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"caprun/internal/search"
)

// credential is a header or query parameter whose value has a variable in it.
type credential struct {
	inQuery               bool
	name, value, variable string
	remark                string
}

// secure adds the credentials of one of the alternatives to the app, preferring one that needs no more than it has.
func (m *importer) secure(subject string, alternatives []requirement) error {
	var (
		best     []credential
		found    bool
		obstacle error
	)
	for _, alternative := range alternatives {
		// An empty alternative only says that the others are optional.
		missing, err := m.missingFor(alternative)
		if obstacle = cmp.Or(obstacle, err); err == nil && len(alternative) > 0 && (!found || len(missing) < len(best)) {
			best, found = missing, true
		}
	}
	if !found && obstacle != nil && !slices.ContainsFunc(alternatives, func(r requirement) bool { return len(r) == 0 }) {
		return obstacle
	}
	for _, c := range best {
		if *m.placeFor(c) == nil {
			*m.placeFor(c) = map[string]string{}
		}
		(*m.placeFor(c))[c.name], m.Variables = c.value, append(m.Variables, c.variable)
		if c.remark != "" {
			m.note(subject, "%s", c.remark)
		}
	}
	return nil
}

func (m *importer) placeFor(c credential) *map[string]string {
	if c.inQuery {
		return &m.app.Query
	}
	return &m.app.Headers
}

func (m *importer) missingFor(alternative requirement) (missing []credential, err error) {
	for _, name := range slices.Sorted(maps.Keys(alternative)) {
		c, err := m.credentialOf(name)
		if err != nil {
			return nil, fmt.Errorf("its security scheme %s %w", name, err)
		}
		switch present := (*m.placeFor(c))[c.name]; {
		case present == "":
			missing = append(missing, c)
		case present != c.value:
			return nil, fmt.Errorf("its security scheme %s needs another %s than the app's other operations; import it as an app of its own", name, c.name)
		}
	}
	return missing, nil
}

func (m *importer) credentialOf(name string) (credential, error) {
	var scheme securityScheme
	raw, err := m.find("#/components/securitySchemes/" + name)
	if err == nil {
		err = m.decode(raw, &scheme)
	}
	if err != nil {
		return credential{}, fmt.Errorf("cannot be read: %w", err)
	}
	variable := strings.ToUpper(notInName.ReplaceAllString(strings.Join(search.Words(m.app.ID+" "+name), "_"), ""))
	if variable[0] <= '9' {
		variable = "_" + variable
	}
	c := credential{name: "Authorization", value: "${" + variable + "}", variable: variable}
	switch kind := strings.ToLower(scheme.Type + " " + scheme.In + scheme.Scheme); strings.TrimSpace(kind) {
	case "apikey header", "apikey query":
		c.name, c.inQuery = scheme.Name, scheme.In == "query"
	case "apikey cookie":
		c.name, c.value = "Cookie", scheme.Name+"="+c.value
	case "http bearer":
		c.value = "Bearer " + c.value
	case "http basic":
		c.value, c.remark = "Basic "+c.value, variable+" must be user:password in base64"
	case "oauth2", "openidconnect":
		c.value, c.remark = "Bearer "+c.value, "OAuth is imported as one token for all users, in "+variable+"; for each user's own, add an oauth block"
	default:
		return c, fmt.Errorf("is %s, which caprun cannot send", strings.TrimSpace(kind))
	}
	return c, nil
}
