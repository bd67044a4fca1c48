// Package dashboard is the page of `admin serve`. The page holds no data: it calls the API with a token that it asks for.
package dashboard

import (
	"embed"
	"net/http"
)

//go:embed page
var files embed.FS

// policy allows the page nothing from elsewhere, no markup from strings, and no frame around it.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// Mount serves the page at / and its files under /page/.
func Mount(mux *http.ServeMux) {
	serve := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "no-cache")
		name := r.PathValue("file")
		if name == "" {
			name = "index.html"
		}
		http.ServeFileFS(w, r, files, "page/"+name)
	}
	mux.HandleFunc("GET /{$}", serve)
	mux.HandleFunc("GET /page/{file}", serve)
}
