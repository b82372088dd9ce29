tessera_library(resize)
