"""The cached offline build: a site's twin, which knows no source."""
