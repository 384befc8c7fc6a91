################################################################################
#
# ld-xtensa-fdpic
#
################################################################################

# This tree is share/xtensa-fdpic/buildroot in the release tarball, or in the
# folder that 'xtensa-fdpic files' wrote. There is nothing to download.
LD_XTENSA_FDPIC_PREFIX = $(abspath $(BR2_EXTERNAL_XTENSA_FDPIC_PATH)/../../..)
LD_XTENSA_FDPIC_TOOL = $(or $(wildcard $(LD_XTENSA_FDPIC_PREFIX)/bin/xtensa-fdpic),$(shell command -v xtensa-fdpic))
# legal-info passes over a package that has no version and no site.
LD_XTENSA_FDPIC_VERSION = custom
LD_XTENSA_FDPIC_SITE = $(LD_XTENSA_FDPIC_PREFIX)/share/doc/xtensa-fdpic
LD_XTENSA_FDPIC_SITE_METHOD = local
LD_XTENSA_FDPIC_LICENSE = MIT or Apache-2.0
LD_XTENSA_FDPIC_LICENSE_FILES = LICENSE-MIT LICENSE-APACHE $(notdir $(wildcard $(LD_XTENSA_FDPIC_SITE)/LICENSE-THIRD-PARTY))
LD_XTENSA_FDPIC_INSTALL_STAGING = YES
LD_XTENSA_FDPIC_INSTALL_TARGET = NO

ifeq ($(BR2_PACKAGE_LD_XTENSA_FDPIC)$(BR_BUILDING)$(and $(wildcard $(LD_XTENSA_FDPIC_SITE)),$(LD_XTENSA_FDPIC_TOOL)),yy)
$(error BR2_EXTERNAL must be share/xtensa-fdpic/buildroot of the unpacked tarball, or of the folder that 'xtensa-fdpic files' wrote, with that tool in PATH)
endif

define LD_XTENSA_FDPIC_INSTALL_STAGING_CMDS
	mkdir -p $(STAGING_DIR)/usr/include
	cp -R $(LD_XTENSA_FDPIC_PREFIX)/include/xtensa-fdpic $(STAGING_DIR)/usr/include
endef

LD_XTENSA_FDPIC_STACK_SIZE = $(call qstrip,$(BR2_PACKAGE_LD_XTENSA_FDPIC_STACK_SIZE))

# These hooks work on each image's own copy of the root, after overlays and
# post-build scripts. The check thus sees every file, and output/target keeps
# the stock loader, so that turning the package off is enough to undo it.
define LD_XTENSA_FDPIC_REPLACE_LOADER
	$(LD_XTENSA_FDPIC_TOOL) install $(TARGET_DIR) --no-undo \
		$(addprefix --stack-size=,$(LD_XTENSA_FDPIC_STACK_SIZE)) \
		$(if $(BR2_PACKAGE_LD_XTENSA_FDPIC_FAST_CONSTANTS),--fast-constants) \
		$(if $(BR2_PACKAGE_LD_XTENSA_FDPIC_DEBUG_SERVER),--with=debug-server) \
		$(if $(BR2_PACKAGE_LD_XTENSA_FDPIC_CRASH_REPORTS),--with=crash-reports) \
		$(call qstrip,$(BR2_PACKAGE_LD_XTENSA_FDPIC_INSTALL_OPTS))
endef
LD_XTENSA_FDPIC_ROOTFS_PRE_CMD_HOOKS += LD_XTENSA_FDPIC_REPLACE_LOADER

ifeq ($(BR2_PACKAGE_LD_XTENSA_FDPIC_PACK),y)
# Buildroot would strip output/target before the symbols could be kept.
# Packing takes from each image all that strip does.
ifneq ($(findstring --debug-dir,$(BR2_PACKAGE_LD_XTENSA_FDPIC_PACK_OPTS)),)
STRIPCMD = /bin/true
endif

define LD_XTENSA_FDPIC_PACK_FILES
	$(LD_XTENSA_FDPIC_TOOL) pack $(TARGET_DIR) $(call qstrip,$(BR2_PACKAGE_LD_XTENSA_FDPIC_PACK_OPTS))
endef
LD_XTENSA_FDPIC_ROOTFS_PRE_CMD_HOOKS += LD_XTENSA_FDPIC_PACK_FILES
endif

$(eval $(generic-package))
