include(GNUInstallDirs)

install(TARGETS eppgate)
install(FILES packaging/eppgate.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/eppgate)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/eppgate)
install(DIRECTORY dashboards config/examples DESTINATION ${CMAKE_INSTALL_DATADIR}/eppgate)

# These name fixed paths, so only the package holds them.
install(FILES packaging/eppgate.service DESTINATION /lib/systemd/system COMPONENT system EXCLUDE_FROM_ALL)
install(FILES packaging/eppgate.yaml DESTINATION /etc/eppgate COMPONENT system EXCLUDE_FROM_ALL)
install(FILES packaging/logrotate DESTINATION /etc/logrotate.d RENAME eppgate COMPONENT system EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The eppgate developers")
set(CPACK_PACKAGE_DESCRIPTION "Terminates registrars' TLS, validates and limits their commands, and balances them over registries.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_DEPENDS passwd)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/packaging/postinst ${PROJECT_SOURCE_DIR}/packaging/prerm
                                       ${PROJECT_SOURCE_DIR}/packaging/conffiles)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
