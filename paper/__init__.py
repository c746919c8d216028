"""The figures of Horváth, Kennedy and Sint, hep-lat/9809092, made with prhmc's command line."""
