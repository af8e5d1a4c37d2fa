add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-missing-field-initializers)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # g++ 12 sees faults in std::string and std::optional that are not there, and g++ 14 in returned references.
  add_compile_options(-Wno-dangling-reference -Wno-restrict -Wno-maybe-uninitialized -Wno-stringop-overread -Wno-subobject-linkage
                      -fno-semantic-interposition)
else()
  # libstdc++ 12's own stable_sort uses what it deprecates.
  add_compile_options(-Wno-sign-conversion -Wno-deprecated-declarations)
endif()
if(EPPGATE_WERROR)
  add_compile_options(-Werror)
endif()

if(EPPGATE_SANITIZE)
  add_compile_options(-fsanitize=${EPPGATE_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer -g1)
  add_link_options(-fsanitize=${EPPGATE_SANITIZE})
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_compile_options(-funsigned-char)  # as on arm64, so that the suite runs with both kinds
else()
  add_compile_options(-fstack-protector-strong -fstack-clash-protection)
  add_link_options(-pie -Wl,-z,relro,-z,now)
endif()
if(EPPGATE_FUZZERS)
  add_compile_options(-fsanitize=fuzzer-no-link -O1)
endif()
